"""The operations on folders, for `operations.py` to hand over to."""

import errno
import os
import sys
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import replace
from functools import partial

from dsync.api.kinds import expect, is_folder, open_state, summary_of_file
from dsync.api.outlets import Outlet
from dsync.api.passes import Pass
from dsync.api.results import PartlyDone, Result
from dsync.base.errors import FileError, UsageError
from dsync.base.faults import Fault
from dsync.base.forks import loading
from dsync.base.job import Job, Memory, Source
from dsync.exchange.folders.messages import FolderMessage, Written
from dsync.exchange.keepers import CarriedState
from dsync.files.access import Permit
from dsync.files.names import STANDARD_STREAM, checked_path, is_path, path_of, printable
from dsync.files.outputs import Output, Target
from dsync.files.sources import Input, open_source
from dsync.folders.deltas.rosters import changes_without, is_excluded
from dsync.folders.patterns import Rules
from dsync.folders.troubles import Shortfall
from dsync.protocol.planning.options import SignOptions
from dsync.wire.covers import Cover, has_cover
from dsync.wire.summary import Kind, Summary


def sign(
    old: str, outlet: Outlet, rules: tuple[bytes, ...], options: SignOptions, job: Job, raw: bool
) -> Result:
    with loading:
        from dsync.exchange.folders import making

    _require_format(options.version, old)
    patterns = Rules(rules)
    _refuse_inside(outlet.target, old, patterns)
    return _result(outlet, making.sign(old, patterns, outlet.open, options, job, raw))


def delta(
    request: Source,
    new: str,
    outlet: Outlet,
    rules: tuple[bytes, ...],
    passes: int | None,
    job: Job,
    raw: bool,
) -> Result:
    with loading:
        from dsync.exchange.folders import making

    message = _message(request, ("signature", "handshake"), new)
    patterns = Rules(rules)
    _refuse_inside(outlet.target, new, patterns, message.rules, message.sender_rules)
    return _result(outlet, making.answer(message, new, patterns, outlet.open, job, passes, raw))


def diff(
    old: Input,
    new: Input,
    outlet: Outlet,
    rules: tuple[bytes, ...],
    version: int | None,
    job: Job,
    raw: bool,
) -> Result:
    with loading:
        from dsync.exchange.folders import making

    paths = [checked_path(each) for each in (old, new) if is_folder(each)]
    if len(paths) == 1:
        with open_source(new if is_folder(old) else old) as file:
            cause = f"{printable(paths[0])} is a folder, but {file.name} is not"
        raise FileError(f"{cause}; give two files or two folders", errno=errno.EISDIR)
    _require_format(version, paths[0])
    patterns = Rules(rules)
    for path in paths:
        _refuse_inside(outlet.target, path, patterns)
    return _result(outlet, making.diff(paths[0], paths[1], patterns, outlet.open, job, raw))


def patch(
    old: str,
    delta: Input,
    output: Target | None,
    rules: tuple[bytes, ...],
    passage: Pass,
    *,
    force: bool,
    in_place: bool,
    max_size: int | None,
    job: Job,
) -> Result:
    with loading:
        from dsync.exchange.folders.patching import FolderPatch

    with open_source(delta, role="delta") as source:
        message = _message(source, ("delta",), old)
        new = _new_folder(old, output, force)
        if not message.manifest:
            _refuse_inside(delta, old, message.rules, is_input=True)

        def open_handshake(permit: Permit) -> AbstractContextManager[Output]:
            _refuse_inside(passage.handshake, old, message.rules)
            return passage.open_handshake(permit)

        with closing(FolderPatch(old, message, job, max_size)) as patching:
            renew = partial(patching.renew, in_place=in_place)
            apply = renew if new is None else partial(patching.create, new)
            patched = apply(Rules(rules), open_handshake, passage.keeper)
    if not patched.is_finished:
        raise passage.pending(patched.summary)
    return _finished(Result(patched.summary, None), patched.shortfall)


def info(source: Source, old: str | None, rules: tuple[bytes, ...], job: Job) -> Summary:
    message = FolderMessage(source)
    summary = message.summary_for(message.inner_message().summary())
    assert summary.folder
    changes = summary.folder.changes
    if old is not None:
        if not (summary.complete and summary.pass_number == 1):
            raise UsageError(
                f"{source.name} is not a delta that needs no other, so leave out the old folder"
            )
        with loading:
            from dsync.exchange.folders.patching import FolderPatch

        with closing(FolderPatch(old, message, job)) as patching:
            changes = tuple(patching.changes(CarriedState(None, open_state, Outlet().open)))
    changes = changes and tuple(changes_without(changes, Rules(rules)))
    return replace(summary, folder=replace(summary.folder, changes=changes))


def _message(source: Source, kinds: tuple[Kind, ...], folder: str) -> FolderMessage:
    expect(source, kinds, Memory(), "")
    if not has_cover(source):
        summary_of_file(source)  # Damage would explain it better.
        cause = f"{printable(folder)} is a folder, but {source.name} was made for a file"
        raise FileError(cause, errno=errno.EISDIR)
    return FolderMessage(source, *kinds)


def _new_folder(old: str, output: Target | None, force: bool) -> str | None:
    """None if it is the old one."""
    with loading:
        from dsync.folders.patching.creation import check_vacant

    if not is_path(output):
        raise UsageError(
            f"{printable(old)} is a folder, so the output needs a name: a new folder, or this one"
        )
    new = checked_path(output)
    with suppress(OSError):
        if os.path.samefile(old, new):
            if force:
                return None
            raise FileError(
                f"{printable(new)} is the old folder",
                fault=Fault.OUTPUT_IS_OLD_FOLDER,
                errno=errno.EEXIST,
            )
    _refuse_inside(new, old)
    check_vacant(new, force=force)
    return new


def _refuse_inside(what: object, folder: str, *rule_sets: Rules, is_input: bool = False) -> None:
    """A message in its own folder would change it, unless it is excluded."""
    path, top = _real_path(what, is_input), os.path.join(os.path.realpath(folder), "")
    inner = os.fsencode(path.removeprefix(top))
    if path.startswith(top) and not any(is_excluded(each, inner, False) for each in rule_sets):
        name = os.path.join(folder, os.fsdecode(inner))
        raise UsageError(f"{printable(name)} lies in the folder that is read; keep it outside")


def _real_path(what: object, is_input: bool) -> str:
    """Empty unless it is a file, or is yet to be made."""
    if is_path(what):
        return os.path.realpath(checked_path(what))
    stream = (sys.stdin if is_input else sys.stdout) if what == STANDARD_STREAM else what
    with suppress(OSError, AttributeError, ValueError):
        return path_of(stream)  # type: ignore[arg-type]
    return ""


def _require_format(version: int | None, folder: str) -> None:
    if version is not None and version < Cover.SINCE:
        raise UsageError(f"{printable(folder)} is a folder, and format {version} holds only files")


def _result(outlet: Outlet, written: Written) -> Result:
    return _finished(outlet.result(written.summary), written.shortfall)


def _finished(result: Result, shortfall: Shortfall | None) -> Result:
    if shortfall:
        raise PartlyDone(shortfall.text, shortfall.exit_status, result)
    return result
