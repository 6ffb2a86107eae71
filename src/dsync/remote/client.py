"""`sync`: push, pull, or both roles in this process."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from dsync.base.errors import UsageError, advising
from dsync.base.forks import loading
from dsync.base.job import Job
from dsync.base.warning import gathering, warn
from dsync.exchange.manners import Manner
from dsync.files.names import FOLDER_NAMES, STANDARD_STREAM, checked_path, printable
from dsync.folders.options import FolderOptions
from dsync.folders.troubles import Shortfall
from dsync.protocol.planning.options import SignOptions
from dsync.remote.one_file import FileTransfer
from dsync.remote.options import DEFAULT_PASSES, Status, SyncOptions, SyncResult
from dsync.remote.pace.gauge import Gauge
from dsync.remote.places import NEEDS_RECURSION, Place, parse_place, parse_sources, refuse_folder
from dsync.remote.records import MOST_RATE, MOST_TIMEOUT_MS, Wishes
from dsync.remote.retrying import Retrier
from dsync.remote.sessions import Session
from dsync.remote.ways_out import WAYS_OUT
from dsync.wire.summary import Change


@advising(WAYS_OUT, last=True)
def sync(
    sources: Sequence[str],
    destination: str,
    options: SyncOptions,
    job: Job,
    show: Callable[[Status], None] = lambda status: None,
    report: Callable[[Change], None] | None = None,
    tell: Callable[[str], None] = warn,
) -> tuple[SyncResult, Shortfall | None]:
    """Make the destination a copy of the sources. Either side may be `[USER@]HOST:PATH`.

    The job has the level. In `options` it only says whether the user chose that. `tell` hears
    of each retry.
    """
    signing = SignOptions(passes=DEFAULT_PASSES if options.passes is None else options.passes)
    if not 0 <= options.timeout * 1000 <= MOST_TIMEOUT_MS:
        raise UsageError(f"the timeout must be from 0 to {MOST_TIMEOUT_MS // 1000:,} seconds")
    if destination == STANDARD_STREAM:
        raise UsageError("sync replaces a file, and cannot write to standard output")
    places, old = parse_sources(sources), parse_place(destination)
    new = places[0]
    if new.host and old.host:
        raise UsageError("the source and the destination cannot both be remote")
    options = options._replace(manner=_checked_manner(options, places))
    gauge = Gauge("receiving" if new.host else "sending" if old.host else "copying", show)
    if len(places) == 1 and options.folder == FolderOptions(dry_run=True):
        # To foretell a run without it, which goes by contents and follows a link.
        folder = options.folder._replace(checksum=True, copy_links=True)
        options = options._replace(folder=folder)
    is_one_file = len(places) == 1 and options.folder == FolderOptions()
    if not is_one_file:
        in_place, partial, *_ = options.manner
        options = options._replace(
            folder=options.folder._replace(in_place=in_place, partial=partial)
        )
    wishes, retrier = _wishes(options, bool(new.host or old.host)), Retrier(options.retries, tell)
    session = Session(options, signing, wishes, gauge, job, retrier)
    with gathering() as warnings:
        if is_one_file:
            result, shortfall = _sync_file(new, old, session, report), None
        else:
            with loading:
                from dsync.remote.folders.client import FolderTransfer

            result, shortfall = retrier.run(FolderTransfer(places, old, session, report).run)
    gauge.finish()
    return replace(retrier.total(result), warnings=tuple(warnings)), shortfall


def _checked_manner(options: SyncOptions, sources: Sequence[Place]) -> Manner:
    manner = options.manner
    is_one_file = len(sources) == 1 and options.folder == FolderOptions()
    if manner.journal is not None:
        if not manner.in_place:
            raise UsageError("--journal places the journal of --inplace, so give that too")
        if not is_one_file:
            raise UsageError(
                "--journal is for one file or disk, with no option such as -a or -n; "
                "otherwise each file has its journal beside it"
            )
        checked_path(manner.journal)
    if manner.sqlite and manner.in_place:
        raise UsageError("--sqlite writes through SQLite, so leave out --inplace")
    if manner.sqlite and not is_one_file:
        raise UsageError("--sqlite copies one database, and takes no option such as -a or -n")
    # A retry that began anew would fail just where the last one did.
    return manner._replace(partial=manner.partial or bool(options.retries))


def _wishes(options: SyncOptions, has_link: bool) -> Wishes:
    aims = [not options.metered and choice is None for choice in (options.level, options.passes)]
    if not (has_link or options.bwlimit or all(aims)):
        # With no link to suit, whoever gives an option wants to see what it does to the bytes.
        aims = [False, False]
    most_rate = min(options.bwlimit or 0, MOST_RATE)
    return Wishes(
        times_literals=int(aims[0]),
        times_rounds=int(aims[1]),
        most_rate=most_rate,
        is_resumable=int(options.manner.partial),
        raw=int(options.raw),
    )


def _sync_file(
    new: Place, old: Place, session: Session, report: Callable[[Change], None] | None
) -> SyncResult:
    if new.host and new.name in FOLDER_NAMES:
        raise UsageError(f"{printable(f'{new.host}:{new.path}')} names a folder; {NEEDS_RECURSION}")
    if not new.host and new.path != STANDARD_STREAM:
        refuse_folder(new.path)
    result = FileTransfer(new, old, session).run()
    if report and result.outcome != "unchanged":
        is_added = result.outcome == "created"
        itemized = ("<" if old.host else ">") + ("f+++++++++" if is_added else "fc.T......")
        report(Change(action="added" if is_added else "changed", path=new.name, itemized=itemized))
    return result
