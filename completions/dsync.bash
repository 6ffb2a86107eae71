# Made by scripts/generate.py from the commands' definitions.

_dsync() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command= word words= files=
    COMPREPLY=()
    for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
        case $word in
            sign | signature | delta | patch | diff | sync | info | serve) command=${command:-$word} ;;
            --) return ;;
        esac
    done
    # bash splits --option=value into three words.
    if [[ $current == = ]]; then
        current=
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi
    case $command in
        sign | signature)
            case "$previous $current" in
                '--passes '*) words="" ;;
                '--edits '*) words="" ;;
                '--size '*) words="" ;;
                '--seed '*) words="" ;;
                '--input-size '*) words="" ;;
                '--exclude '*) words="" ;;
                '--include '*) words="" ;;
                '--exclude-from '*) files=yes ;;
                '--include-from '*) files=yes ;;
                '--format '*) words="dsync rdiff 1 2" ;;
                '-b '* | '--block-size '*) words="" ;;
                '-S '* | '--sum-size '*) words="" ;;
                '-H '* | '--hash '*) words="blake2 md4" ;;
                '-R '* | '--rollsum '*) words="rabinkarp rollsum" ;;
                '--threads '*) words="" ;;
                *' -'*) words="--passes --edits --size --seed --input-size --raw --exclude --include --exclude-from --include-from --format -b --block-size -S --sum-size -H --hash -R --rollsum --threads -f --force -s --stats --statistics --json -q --quiet -h --help" ;;
                *) files=yes ;;
            esac ;;
        delta)
            case "$previous $current" in
                '--level '*) words="" ;;
                '--passes '*) words="" ;;
                '--exclude '*) words="" ;;
                '--include '*) words="" ;;
                '--exclude-from '*) files=yes ;;
                '--include-from '*) files=yes ;;
                '--threads '*) words="" ;;
                *' -'*) words="--level --passes --raw --exclude --include --exclude-from --include-from --threads -f --force -s --stats --statistics --json -q --quiet -h --help" ;;
                *) files=yes ;;
            esac ;;
        patch)
            case "$previous $current" in
                '--handshake '*) files=yes ;;
                '--journal '*) words="" ;;
                '--max-size '*) words="" ;;
                '--exclude '*) words="" ;;
                '--include '*) words="" ;;
                '--exclude-from '*) files=yes ;;
                '--include-from '*) files=yes ;;
                '--threads '*) words="" ;;
                *' -'*) words="--handshake --in-place --inplace --journal --max-size --exclude --include --exclude-from --include-from --threads -f --force -s --stats --statistics --json -q --quiet -h --help" ;;
                *) files=yes ;;
            esac ;;
        diff)
            case "$previous $current" in
                '--level '*) words="" ;;
                '--format '*) words="dsync 1 2" ;;
                '--exclude '*) words="" ;;
                '--include '*) words="" ;;
                '--exclude-from '*) files=yes ;;
                '--include-from '*) files=yes ;;
                '--threads '*) words="" ;;
                *' -'*) words="--level --format --raw --exclude --include --exclude-from --include-from --threads -f --force -s --stats --statistics --json -q --quiet -h --help" ;;
                *) files=yes ;;
            esac ;;
        sync)
            case "$previous $current" in
                '--exclude '*) words="" ;;
                '--include '*) words="" ;;
                '--exclude-from '*) files=yes ;;
                '--include-from '*) files=yes ;;
                '--files-from '*) files=yes ;;
                '-@ '* | '--modify-window '*) words="" ;;
                '--max-delete '*) words="" ;;
                '--max-size '*) words="" ;;
                '--journal '*) words="" ;;
                '--retries '*) words="" ;;
                '-e '* | '--rsh '*) words="$(compgen -c)" ;;
                '--remote-path '*) words="" ;;
                '--rsync-path '*) words="" ;;
                '--bwlimit '*) words="" ;;
                '--passes '*) words="" ;;
                '--level '*) words="" ;;
                '--timeout '*) words="" ;;
                '--threads '*) words="" ;;
                *' -'*) words="-a --archive -r --recursive -l --links -p --perms -t --times -g --group -o --owner -D -H --hard-links -L --copy-links -x --one-file-system --numeric-ids --exclude --include --exclude-from --include-from --files-from -c --checksum --size-only -@ --modify-window -u --update --ignore-existing --delete --max-delete --max-size --mkpath -n --dry-run --in-place --inplace --journal --partial -P --retries --sqlite --raw -e --rsh --remote-path --rsync-path --metered --bwlimit --passes --level -z --compress --timeout --threads -v --verbose -i --itemize-changes --progress -h --human-readable -s --stats --statistics --json -q --quiet --help" ;;
                *) files=yes ;;
            esac ;;
        info)
            case "$previous $current" in
                '--old '*) files=yes ;;
                '--exclude '*) words="" ;;
                '--include '*) words="" ;;
                '--exclude-from '*) files=yes ;;
                '--include-from '*) files=yes ;;
                *' -'*) words="--old --exclude --include --exclude-from --include-from --json -q --quiet -h --help" ;;
                *) files=yes ;;
            esac ;;
        serve)
            case "$previous $current" in
                '--threads '*) words="" ;;
                *' -'*) words="--threads -h --help" ;;
                *) words="" ;;
            esac ;;
        *)
            case "$previous $current" in
                *' -'*) words="-V --version -h --help" ;;
                *) words="sign delta patch diff sync info serve" ;;
            esac ;;
    esac
    [[ $files ]] && return
    compopt +o default 2>/dev/null
    COMPREPLY=($(compgen -W "$words" -- "$current"))
}

complete -o default -F _dsync dsync
