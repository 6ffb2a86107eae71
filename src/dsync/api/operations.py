"""The five operations. Each imports its part of the engine only when it runs."""

from functools import partial

from dsync.api.arguments import (
    Patterns,
    Progress,
    checked_journal,
    checked_rules,
    make_job,
    require_count,
    require_flags,
    require_one_reader,
)
from dsync.api.kinds import expect, is_folder, is_rdiff, refuse_folder_message, summary_of_file
from dsync.api.outlets import Outlet
from dsync.api.passes import Pass
from dsync.api.repeats import noticing_repeat
from dsync.api.results import Result, with_warnings
from dsync.api.ways_out import IN_PYTHON, ways_out
from dsync.archives.messages import Unwrapped
from dsync.base.errors import UsageError, WrongOldFileError, advising
from dsync.base.forks import loading
from dsync.base.job import DEFAULT_LEVEL, Memory, Source
from dsync.exchange import unpacking
from dsync.exchange.commit import committing
from dsync.files.access import for_copy, for_message
from dsync.files.names import Path, checked_path, is_path, printable
from dsync.files.outputs import Target
from dsync.files.sources import Input, StreamSource, open_source, warn_if_empty_pipe
from dsync.protocol.planning.options import SignOptions, check_passes
from dsync.rdiff import formats
from dsync.rdiff.formats import RdiffOptions
from dsync.wire.covers import has_cover
from dsync.wire.summary import Summary
from dsync.wire.versions import checked_format

_WAYS_OUT = ways_out(IN_PYTHON)


@advising(_WAYS_OUT)
@with_warnings
def sign(
    old: Input,
    output: Target | None = None,
    *,
    passes: int = 1,
    edits: int | None = None,
    size: int | None = None,
    seed: int = 0,
    format: int | None = None,
    rdiff: RdiffOptions | None = None,
    input_size: int | None = None,
    raw: bool = False,
    include: Patterns = (),
    exclude: Patterns = (),
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Describe the old file or folder in a signature, for the sender's `delta`.

    `passes` is the most deltas that the exchange may take. `edits` is the number of edits
    expected and `size` a byte budget; neither is needed for a correct result. `format` insists on a
    version of dsync's format, and `rdiff` asks for librsync's. `input_size` lets an input that
    cannot seek be read without storing it, and of a disk it takes only the start.

    What gzip and zip files hold is signed in their place, unless `raw` is true or the format is 1.

    `exclude` leaves entries of a folder out of the whole exchange. Its patterns are rsync's. The
    first that matches decides, and those of `include` come first.
    """
    if not (isinstance(passes, int) and isinstance(seed, int)):
        raise UsageError(f"passes and seed must be whole numbers, not {passes!r} and {seed!r}")
    require_count("the number of edits", edits)
    require_count("the signature's size", size, least=1)
    options = SignOptions(
        passes=passes, edits=edits, size=size, seed=seed, version=checked_format(format)
    )
    if not isinstance(rdiff, RdiffOptions | None):
        raise UsageError(f"rdiff must be an RdiffOptions, not {rdiff!r}")
    if rdiff is not None and format is not None:
        raise UsageError("give a version of dsync's format or rdiff's options, not both")
    if rdiff is not None and options != SignOptions():
        raise UsageError("an rdiff signature has no passes, edits, size or seed to choose")
    require_count("the input size", input_size)
    require_flags(raw=raw)
    job, rules = make_job(threads, progress), checked_rules(include, exclude)
    if is_folder(old):
        if rdiff is not None or input_size is not None:
            name = printable(checked_path(old))
            raise UsageError(f"{name} is a folder, which has no rdiff signature and no input size")
        with loading:
            from dsync.api import folders

        outlet = Outlet(output, force=force, kind="signature")
        return folders.sign(checked_path(old), outlet, rules, options, job, raw)
    with open_source(old, size=input_size, role="old", may_grow=True) as source:
        _refuse_patterns(rules, source)
        permit = for_message(source.origin.access)
        outlet = Outlet(output, force=force, keep=[source], permit=permit, kind="signature")
        if rdiff is None:
            raw = raw or isinstance(source, StreamSource)
            return outlet.result(unpacking.sign(source, outlet.open, options, job, raw=raw))
        with loading:
            from dsync.rdiff import signer

        with committing(outlet.open, source) as write:
            summary = signer.sign(source, write, rdiff, job)
        return outlet.result(summary)


@advising(_WAYS_OUT)
@with_warnings
def delta(
    signature: Input,
    new: Input,
    output: Target | None = None,
    *,
    level: int = DEFAULT_LEVEL,
    passes: int | None = None,
    raw: bool = False,
    include: Patterns = (),
    exclude: Patterns = (),
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Answer a signature or a handshake with a delta, for the receiver's `patch`.

    A librsync signature gets a librsync delta. `level`, from 1 to 9, trades time for size.
    `passes` replaces a signature's own number, so that one which proves too small need not be made
    again. `exclude` and `include` add to a folder's patterns, which its signature carries. If
    entries had to be skipped, `PartlyDone` is raised once the delta is written.

    Archives are unpacked if the signature's were, and `raw` is not true.
    """
    require_flags(raw=raw)
    if passes is not None:
        check_passes(passes)
    require_one_reader(signature, new)
    job, rules = make_job(threads, progress, level), checked_rules(include, exclude)
    if is_folder(new):
        with loading:
            from dsync.api import folders

        with open_source(signature, role="signature") as request:
            outlet = Outlet(output, force=force, replaceable=[request], kind="delta")
            return folders.delta(request, checked_path(new), outlet, rules, passes, job, raw)
    with (
        open_source(signature, role="signature") as request,
        open_source(new, role="new", may_grow=True) as source,
    ):
        expect(request, ("signature", "handshake"), source, "SIG NEW DELTA")
        refuse_folder_message(request, source, UsageError)
        _refuse_patterns(rules, source)
        permit = for_message(source.origin.access)
        outlet = Outlet(
            output, force=force, keep=[source], replaceable=[request], permit=permit, kind="delta"
        )
        if is_rdiff(request):
            if passes not in (None, 1):
                raise UsageError(
                    f"{request.name} is an rdiff signature, which allows only one pass"
                )
            with loading:
                from dsync.rdiff import sender

            with committing(outlet.open, request, source) as write:
                summary = sender.delta(request, source, write, job)
            _warn_of_emptying(source, old_has_data=request.size > formats.HEADER.size)
            return outlet.result(summary)
        summary = unpacking.answer(request, source, outlet.open, job, passes, raw=raw)
        _warn_of_emptying(source, old_has_data=bool(summary.old_size))
        return outlet.result(summary)


@advising(_WAYS_OUT)
@with_warnings
def patch(
    old: Input,
    delta: Input,
    output: Target | None = None,
    *,
    state: Input | None = None,
    handshake: Path | None = None,
    max_size: int | None = None,
    in_place: bool = False,
    journal: Path | None = None,
    include: Patterns = (),
    exclude: Patterns = (),
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Rebuild the new file from the old one and a delta, or raise `AnotherPassNeeded`.

    Give that exception's `state` to the next call. Or name a `handshake` file in every call:
    the handshake is then written there, and the state is kept beside it rather than in memory.
    A delta for a file of more than `max_size` bytes is refused.

    For a folder, `output` is the path of a new one, or with `force` that of the old one. `max_size`
    then bounds the total, and what `exclude` matches is neither written nor removed.

    With `in_place` there is no `output`: only the pages that change are written, to the old file,
    disk or folder itself. If that is cut short, the same call finishes it from a journal. That lies
    beside the file, or at `journal`, which a disk needs.
    """
    require_flags(in_place=in_place)
    journal = checked_journal(journal)
    _check_in_place(old, output, in_place, journal)
    passage = Pass(state, handshake, [old, delta, output])
    require_one_reader(old, delta, state)
    require_count("the maximum size", max_size)
    job, rules = make_job(threads, progress), checked_rules(include, exclude)
    if is_folder(old):
        with loading:
            from dsync.api import folders

        return folders.patch(
            checked_path(old),
            delta,
            old if in_place else output,
            rules,
            passage,
            force=force or in_place,
            in_place=in_place,
            max_size=max_size,
            job=job,
        )
    if in_place and is_path(old):
        with loading:
            from dsync.api.in_place import patch as patch_in_place

        _refuse_patterns(rules, Memory(name=printable(checked_path(old))))
        return patch_in_place(checked_path(old), delta, journal, passage, max_size, job)
    with open_source(old, role="old") as source, open_source(delta, role="delta") as message:
        expect(message, ("delta",), source, "OLD DELTA NEW")
        refuse_folder_message(message, source, WrongOldFileError)
        _refuse_patterns(rules, source)
        access = source.origin.access
        outlet = Outlet(output, force=force, replaceable=[source, message], permit=for_copy(access))
        if is_rdiff(message):
            with loading:
                from dsync.rdiff import patcher

            with outlet.open() as new:
                summary = patcher.patch(source, message, new.write, job, max_size, new.reserve)
                new.commit()
            return outlet.result(summary)
        reply, inner = (
            partial(passage.open_handshake, for_message(access)),
            Unwrapped(message, "delta"),
        )
        with noticing_repeat(source, inner, output, job):
            received = unpacking.patch(
                source, inner, outlet.open, reply, passage.keeper, job, max_size
            )
    assert received.summary
    if received.finished:
        return outlet.result(received.summary)
    raise passage.pending(received.summary)


@advising(_WAYS_OUT)
@with_warnings
def diff(
    old: Input,
    new: Input,
    output: Target | None = None,
    *,
    level: int = DEFAULT_LEVEL,
    format: int | None = None,
    raw: bool = False,
    include: Patterns = (),
    exclude: Patterns = (),
    force: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """Make the smallest delta, from both files or both folders.

    `level`, from 1 to 9, trades time for size. `format` insists on a version of dsync's format.
    `raw`, `exclude`, `include` and `PartlyDone` are as in `sign` and `delta`.
    """
    require_flags(raw=raw)
    version = checked_format(format)
    require_one_reader(old, new)
    job, rules = make_job(threads, progress, level), checked_rules(include, exclude)
    if is_folder(old) or is_folder(new):
        with loading:
            from dsync.api import folders

        return folders.diff(
            old, new, Outlet(output, force=force, kind="delta"), rules, version, job, raw
        )
    with (
        open_source(old, role="old", may_grow=True) as old_source,
        open_source(new, role="new", may_grow=True) as new_source,
    ):
        _refuse_patterns(rules, new_source)
        permit = for_message(new_source.origin.access, old_source.origin.access)
        inputs = [old_source, new_source]
        outlet = Outlet(output, force=force, keep=inputs, permit=permit, kind="delta")
        _warn_of_emptying(new_source, old_has_data=bool(old_source.size))
        return outlet.result(
            unpacking.diff(old_source, new_source, outlet.open, version, job, raw=raw)
        )


@advising(_WAYS_OUT)
def info(
    message: Input, *, old: Path | None = None, include: Patterns = (), exclude: Patterns = ()
) -> Summary:
    """Check a signature, handshake, state file or delta for damage, and describe it.

    With the `old` folder, a folder's delta is tried on it, and its changes are always known.
    Those that `exclude` matches are not listed.
    """
    rules = checked_rules(include, exclude)
    if not (old is None or is_folder(old)):
        raise UsageError("the old folder is missing, or is no folder")
    with open_source(message, role="message") as source:
        if has_cover(source):
            with loading:
                from dsync.api import folders

            folder = None if old is None else checked_path(old)
            summary = folders.info(source, folder, rules, make_job(None, None))
        else:
            summary = summary_of_file(source)
            if rules or old is not None:
                raise UsageError(
                    f"{source.name} was made for a file, and takes no folder or patterns"
                )
        source.confirm_unchanged()
        return summary


def _check_in_place(old: Input, output: Target | None, in_place: bool, journal: str | None) -> None:
    if journal is not None and not in_place:
        raise UsageError("only a patch in place has a journal")
    if in_place and not is_path(old):
        raise UsageError("a patch in place needs the name of the old file")
    if in_place and output is not None:
        raise UsageError("a patch in place writes to the old file, so name no other output")
    if journal is not None and is_folder(old):
        raise UsageError("in a folder each file has its journal beside it, so name none")


def _refuse_patterns(rules: tuple[bytes, ...], file: Source) -> None:
    if rules:
        raise UsageError(f"patterns choose among the entries of a folder, and {file.name} is none")


def _warn_of_emptying(new: Source, *, old_has_data: bool) -> None:
    if old_has_data:
        warn_if_empty_pipe(new, "this delta empties a file that has data")
