"""`sign`, `delta` and `diff` for folders."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import TypeVar

from dsync.base.errors import FileError
from dsync.base.job import Job
from dsync.exchange import unpacking
from dsync.exchange.folders.messages import CoveredOutput, FolderMessage, MessageOpener, Written
from dsync.files.access import Permit
from dsync.files.outputs import Output
from dsync.folders.deltas.comparing import compare
from dsync.folders.deltas.folder_times import retimed_groups, time_checks
from dsync.folders.deltas.images import Image
from dsync.folders.deltas.manifests import Manifest, pack_manifest
from dsync.folders.deltas.notes import AnswerNotes, DiffNotes, SenderNotes, SignatureNotes, cover_of
from dsync.folders.deltas.rosters import (
    SHORT_BYTES,
    changes_between,
    pack_changes,
    pack_roster,
    without,
)
from dsync.folders.deltas.views import Contents, FolderView, RestlessFile, permit_for
from dsync.folders.joining import ATTEMPTS, HELD_BYTES
from dsync.folders.names import terminated
from dsync.folders.patterns import Rules
from dsync.folders.roots import Root
from dsync.folders.troubles import FAILED, Troubles
from dsync.protocol.planning.options import SignOptions
from dsync.wire import limits
from dsync.wire.covers import Cover
from dsync.wire.squeezing import squeezed
from dsync.wire.summary import Summary

SomeNotes = TypeVar("SomeNotes", bound=SenderNotes)

# What it may cost that `info` can list a delta's changes without the old folder.
_ROSTER_BYTES, _MOST_TOLD_ENTRIES = 1200, 1000


def sign(
    path: str, rules: Rules, opener: MessageOpener, options: SignOptions, job: Job, raw: bool
) -> Written:
    """An old file that cannot be read costs only bytes, and so gets just a warning."""
    troubles = Troubles()
    with closing(Root(path)) as root:
        view = FolderView(root, [rules], troubles, job, is_new=False, may_grow=True)
        with closing(Image(view)) as image:
            image.gather(troubles, job)
            image.seal()
            roster, total_bytes = _roster_of(image), image.listing.total_bytes()
            notes = SignatureNotes(
                rules=rules.pack(),
                time_checks=time_checks(image.listing),
                has_roster=int(bool(roster)),
                roster=roster,
            )
            with opener(permit_for(view)) as output:
                covered = CoveredOutput(output, "signature", cover := cover_of(notes, total_bytes))
                options, stream = unpacking.within_cover(options, cover.pack()), image.stream
                inner = unpacking.sign(stream, covered.open, options, job, raw=raw, extents=stream)
    return Written(covered.summary_for(inner, notes))


def answer(
    request: FolderMessage,
    path: str,
    rules: Rules,
    opener: MessageOpener,
    job: Job,
    passes: int | None,
    raw: bool,
) -> Written:
    asked = request.notes
    request.inner_message()  # For its errors, before the folder is read.

    def attempt(run: _Attempt) -> Summary:
        rule_sets = rules, request.sender_rules, request.rules
        view = FolderView(run.root, rule_sets, run.troubles, job, is_new=True, may_grow=True)
        with closing(Image(view)) as image:
            image.gather(run.troubles, job, run.left_out)
            if isinstance(asked, SignatureNotes):
                retimed = retimed_groups(image.listing, asked.time_checks)
                notes = AnswerNotes(
                    rules=asked.rules, sender_rules=rules.pack(), retimed_groups=retimed
                )
            else:
                assert isinstance(asked, AnswerNotes)
                notes = asked
            image.seal(notes.retimed_groups)
            notes = replace(
                _with_changes(run.noted(notes), request, rules, image),
                listing_bytes=image.listing_bytes,
                margin=image.margin,
                is_whole=int(view.scan.is_whole),
                unread=terminated(image.unread),
            )
            cover = cover_of(notes, request.cover.old_bytes, image.listing.total_bytes())
            covered = run.covered(cover, permit_for(view))
            stream = image.stream
            inner = unpacking.answer(
                request.inner, stream, covered.open, job, passes, raw=raw, extents=stream
            )
        return covered.summary_for(inner, notes)

    return _steadily(path, opener, attempt)


def diff(
    old_path: str, path: str, rules: Rules, opener: MessageOpener, job: Job, raw: bool
) -> Written:
    def attempt(run: _Attempt) -> Summary:
        with ExitStack() as stack:
            old_root = stack.enter_context(closing(Root(old_path)))
            old = FolderView(old_root, [rules], run.troubles, job, is_new=False, may_grow=True)
            new = FolderView(run.root, [rules], run.troubles, job, is_new=True, may_grow=True)
            basis, made, manifest = _gather(old, new, run, stack, job)
            notes, checks = pack_manifest(manifest, run.noted(DiffNotes(rules=rules.pack())))
            sizes = old.listing.total_bytes(), new.listing.total_bytes()
            covered = run.covered(cover_of(notes, *sizes, checks), permit_for(old, new))
            inner = unpacking.diff(
                basis, made, covered.open, Cover.SINCE, job, raw=raw, extents=(basis, made)
            )
        return covered.summary_for(inner, notes, manifest)

    return _steadily(path, opener, attempt)


class _Attempt:
    """One try at a delta. The output stays open for the next, unless it has been written to."""

    def __init__(self, root: Root, opener: MessageOpener, stack: ExitStack) -> None:
        self.root, self.troubles, self.left_out = root, Troubles(), set[bytes]()
        self._opener, self._stack = opener, stack
        self._output: Output | None = None
        self._covered: CoveredOutput | None = None

    def noted(self, notes: SomeNotes) -> SomeNotes:
        count = min(self.troubles.count, limits.MOST_ENTRIES)
        return replace(notes, skipped=count, exit_status=self.troubles.exit_status or FAILED)

    def covered(self, cover: Cover, permit: Permit) -> CoveredOutput:
        self._output = self._output or self._stack.enter_context(self._opener(permit))
        self._covered = CoveredOutput(self._output, "delta", cover)
        return self._covered

    def take_back(self) -> bool:
        if self._covered and self._covered.size:
            if not self._covered.retractable:
                return False
            self._stack.close()
            self._output = self._covered = None
        return True


def _steadily(path: str, opener: MessageOpener, attempt: Callable[[_Attempt], Summary]) -> Written:
    """Start again when a file changes under the engine, and in the end without that file."""
    spoilages, causes = Counter[bytes](), dict[bytes, str]()
    with closing(Root(path)) as root, ExitStack() as stack:
        run = _Attempt(root, opener, stack)
        while True:
            run.troubles, run.left_out = Troubles(), set(causes)
            for cause in causes.values():
                run.troubles.skip(cause)
            try:
                return Written(attempt(run), run.troubles.shortfall)
            except RestlessFile as error:
                if error.root is not root or not run.take_back():
                    raise
                spoilages[error.path] += 1
                if spoilages[error.path] == ATTEMPTS:
                    causes[error.path] = str(error)


def _roster_of(image: Image) -> bytes:
    """Empty for a folder that is too large."""
    listing = image.listing
    if (
        SHORT_BYTES * int(listing.files().sum()) > _ROSTER_BYTES
        or listing.total_bytes() > HELD_BYTES
    ):
        return b""
    roster = pack_roster(image.roster()) if len(listing) <= _MOST_TOLD_ENTRIES else b""
    is_short = len(roster) <= limits.MOST_ROSTER_BYTES and len(squeezed(roster)) <= _ROSTER_BYTES
    return roster * is_short


def _with_changes(
    notes: AnswerNotes, request: FolderMessage, rules: Rules, image: Image
) -> AnswerNotes:
    if request.roster is None or len(image.listing) > _MOST_TOLD_ENTRIES or notes.skipped:
        return notes
    old = without(request.roster, rules)
    changes = changes_between(old, image.roster(min(request.cover.old_bytes, HELD_BYTES)))
    return replace(notes, has_changes=1, changes=pack_changes(changes))


def _gather(
    old: FolderView, new: FolderView, run: _Attempt, stack: ExitStack, job: Job
) -> tuple[Contents, Contents, Manifest]:
    """The old files that the engine reads, the new ones that it makes, and the manifest."""
    while True:
        differences = compare(old, new, run.left_out, run.troubles)
        made = stack.enter_context(closing(Contents(new)))
        found = made.take(differences.made, run.troubles, job)
        paths = (new.listing.paths[index] for index in differences.made)
        facts = dict(zip(paths, found, strict=True))
        if all(found):
            break
        run.left_out.update(path for path, file in facts.items() if not file)
    basis, losses = stack.enter_context(closing(Contents(old))), Troubles(is_silent=True)
    basis.take(differences.basis, losses, job)
    if losses.count:
        raise FileError(losses.cause)
    steps = [
        step._replace(size=file.size, time_ns=file.time_ns)
        if (file := facts.get(step.path))
        else step
        for step in differences.manifest.steps
    ]
    return basis, made, differences.manifest._replace(steps=steps)
