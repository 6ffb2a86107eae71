"""Refuses by name those of rsync's options that `sync` lacks, with a way out where there is one."""

import os
import re
from collections.abc import Iterable

from dsync.base.errors import UsageError
from dsync.cli.parameters import Mention

PATTERNS = "use --exclude, --include or --exclude-from"
PORT = "for another port, use -e 'ssh -p PORT'"
# ssh and scp take a port after these.
NO_PORTS = {"-p": "--perms", "-P": "--partial --progress"}
NEEDLESS = "leave it out, since"
# Names, and what to do without them.
LACKED = {
    "--port": PORT,
    "-4 --ipv4": "use -e 'ssh -4'",
    "-6 --ipv6": "use -e 'ssh -6'",
    "--address": "use -e 'ssh -b ADDRESS'",
    "--contimeout": "use --timeout, or -e 'ssh -o ConnectTimeout=SECONDS'",
    "--password-file --sockopts --no-motd --early-input --daemon --config --no-detach --dparam": (
        "dsync goes through ssh, and has no daemon"
    ),
    "--del --delete-before --delete-during --delete-delay --delete-after": "use --delete",
    "--devices --specials": "-D stands for both --devices and --specials",
    "--filter -F -C --cvs-exclude": PATTERNS,
    "-R --relative": "--files-from keeps the paths that it lists",
    "-d --dirs": "use -r with --exclude '/*/*'",
    "-I --ignore-times": "-c compares the contents of every file",
    "-E --executability": "-p copies the whole mode",
    "-k --copy-dirlinks --copy-unsafe-links": "-L follows every link",
    "-0 --from0": "give one name a line",
    "--list-only": "-n with -v lists what would be copied",
    "--info --debug --out-format --log-format": "use -v, -i, --progress or --stats",
    "--log-file --log-file-format": "use -i, and redirect standard output",
    "--write-batch --only-write-batch --read-batch": "use 'dsync diff' and 'dsync patch'",
    "--compress-level --zl": "use --level",
    "--compress-threads --zt": "use --threads",
    "-V --version": "run 'dsync --version'",
    "--partial-dir": "--partial keeps a hidden file, and the destination stays old until the end",
    "--append --append-verify": "--inplace writes only what a file has gained",
    "--write-devices": "use --inplace with --journal",
    "-S --sparse": f"{NEEDLESS} holes are kept anyway",
    "-y --fuzzy": f"{NEEDLESS} renamed files are found anyway",
    "--fsync": f"{NEEDLESS} files are flushed anyway",
    "--secluded-args --protect-args": f"{NEEDLESS} no shell sees the paths",
    "-W --whole-file --no-whole-file --no-W -B --block-size --checksum-choice --cc --checksum-seed "
    "--compress-choice --zc --skip-compress --old-compress --new-compress --no-compress --no-z": (
        f"{NEEDLESS} dsync chooses how to send each file"
    ),
    "--no-recursive --no-r --no-links --no-l --no-perms --no-p --no-times --no-t --no-group --no-g "
    "--no-owner --no-o --no-D --no-devices --no-specials": (
        "in place of -a, give those of -rlptgoD that you want"
    ),
    "-8 --8-bit-output -A --acls -b --backup --backup-dir --blocking-io --chmod --chown "
    "--compare-dest --confine-root --copy-as --copy-dest --copy-devices -N --crtimes -U --atimes "
    "--delay-updates --delete-excluded --delete-missing-args --drop-D --existing --fake-super "
    "--groupmap --iconv --ignore-errors --ignore-missing-args --ignore-non-existing --i-r --i-d "
    "--implied-dirs --inc-recursive --insecure-links -K --keep-dirlinks --link-dest --max-alloc "
    "--min-size --motd --msgs2stderr --munge-links --old-args --old-d --old-dirs -O "
    "--omit-dir-times -J --omit-link-times --open-noatime --outbuf --preallocate --protocol -m "
    "--prune-empty-dirs -M --remote-option --remove-sent-files --remove-source-files --safe-links "
    "--sender --server --stderr --stop-after --stop-at --suffix --super -T --temp-dir --time-limit "
    "--trust-sender --usermap -X --xattrs": "",
}
SYNC_HABITS = {name: way_out for names, way_out in LACKED.items() for name in names.split()}
# Besides those above, rsync can turn these off with --no-NAME.
NEGATABLE = (
    "-v --verbose -h --human-readable -i --itemize-changes -H --hard-links -x --one-file-system "
    "-c --checksum -s --progress --numeric-ids --mkpath --bwlimit --timeout --force "
    "--partial --inplace"
)
# A kind of rule, its modifiers, and then its pattern.
FILTER_RULE = re.compile(
    r"(?:(?:[-+.:HSPR],?|(?:exclude|include|merge|dir-merge|hide|show|protect|risk),)[-+/!Cenprswx]*"
    r"|exclude|include|merge|dir-merge|hide|show|protect|risk)[ _].+|[-:],?C|!|clear",
    re.DOTALL,
)
HOST = re.compile(r"\w[\w.@-]*:")


def refuse_lacked(mentions: Iterable[Mention]) -> None:
    """Look at a line up to its first unknown option. One that is not rsync's either is left."""
    line = list(mentions)
    has_several_sources = sum(not mention.name for mention in line) > 2
    for mention in line:
        if mention.name == "-f" and _is_filter_rule(mention.following):
            raise _refusal("-f RULE", PATTERNS)
        if mention.word in NO_PORTS and has_several_sources and _is_port(mention.following):
            meaning = f"{mention.word} is {NO_PORTS[mention.word]}"
            raise UsageError(f"{meaning}, and there is no file {mention.following}; {PORT}")
        if mention.name and mention.parameter is None:
            if _is_rsync_s(mention.name) and not os.path.lexists(mention.word):
                raise _refusal(mention.name, SYNC_HABITS.get(mention.name, ""))
            return


def _is_rsync_s(name: str) -> bool:
    if name in SYNC_HABITS:
        return True
    stem = name.removeprefix("--no-")
    negated = f"-{stem}" if len(stem) == 1 else f"--{stem}"
    return negated in SYNC_HABITS or negated in NEGATABLE.split()


def _is_filter_rule(text: str | None) -> bool:
    """Here -f takes no value, so its rule would pass for a source, or for more options."""
    if not text or not FILTER_RULE.fullmatch(text):
        return False
    return not (os.path.lexists(text) or HOST.match(text))


def _is_port(text: str | None) -> bool:
    return text is not None and text.isdigit() and not os.path.lexists(text)


def _refusal(name: str, way_out: str) -> UsageError:
    way_out = way_out or "see 'dsync sync --help'"
    return UsageError(f"{name} is rsync's option, and dsync lacks it; {way_out}")
