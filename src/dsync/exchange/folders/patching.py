"""`patch` for folders, and what `info` can tell with the old folder at hand."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import NamedTuple, NoReturn

from blake3 import blake3

from dsync.base.errors import DsyncError, FileError, Malformed, WrongOldFileError, fault_of
from dsync.base.faults import Fault
from dsync.base.job import Job, Source, Write
from dsync.exchange import receiving
from dsync.exchange.carriers import Errand
from dsync.exchange.folders.messages import CoveredOutput, FolderMessage, MessageOpener
from dsync.exchange.keepers import Keeper
from dsync.files.outputs import Output
from dsync.folders.deltas.images import Image, RosterTally
from dsync.folders.deltas.notes import AnswerNotes, SenderNotes
from dsync.folders.deltas.rosters import UNREAD, Roster, changes_between, without
from dsync.folders.deltas.views import Contents, FolderView, at_paths, permit_for
from dsync.folders.names import TOKEN_BYTES, TOP
from dsync.folders.patching.completion import complete
from dsync.folders.patching.creation import Creation
from dsync.folders.patching.fitting import Fitting
from dsync.folders.patching.goals import Goal, answered_goal, listing_in
from dsync.folders.patching.intake import Builder, Intake
from dsync.folders.patching.journal import is_journal, journal_name, read_journal
from dsync.folders.patching.renewal import Renewal, claim
from dsync.folders.patterns import Rules
from dsync.folders.troubles import Shortfall, Troubles
from dsync.folders.updating.site import Site
from dsync.folders.updating.vetting import check_total
from dsync.protocol.digest import holds
from dsync.wire.layout import DeltaTail
from dsync.wire.summary import Change, Summary


class Patched(NamedTuple):
    is_finished: bool
    summary: Summary
    """Of the delta, or else of the handshake."""
    shortfall: Shortfall | None = None


class _Footing(NamedTuple):
    """What the engine needs of the old folder, and how to read its output."""

    stream: Source
    listing_bytes: int
    aim: Callable[[bytes], Goal]
    image: Image | None = None


class FolderPatch:
    """One run of one delta. Always `close` it."""

    def __init__(self, old: str, delta: FolderMessage, job: Job, max_size: int | None = None):
        self._delta, self._job, self._max_size = delta, job, max_size
        self._name, self._inner = delta.source.name, delta.inner_message()
        self._tail = self._inner.tail(DeltaTail)
        self._stack, self._troubles = ExitStack(), Troubles()
        token = blake3(delta.cover.pack() + self._tail.pack()).digest(TOKEN_BYTES)
        self._site = self._stack.enter_context(closing(Site(old, token)))
        self._handshake: CoveredOutput | None = None
        self._check_sizes()

    def close(self) -> None:
        self._stack.close()

    def apply(
        self, new: str | None, shield: Rules, open_handshake: MessageOpener, keeper: Keeper
    ) -> Patched:
        """Make the folder `new`, or with None, update the old one. `shield` leaves entries out."""
        site, delta, job = self._site, self._delta, self._job
        if new is None:
            claim(site)
            if journal_name(site) in site.scraps_at_top():
                return self._resume(keeper)
        view = self._view()

        def builder() -> Builder:
            if new is None:
                return Renewal(site, view, delta.rules, self._troubles, job)
            return Creation(new, view, job)

        with self._explaining(view):
            footing = self._footing(view)
            footing = footing._replace(aim=partial(_shielded, footing.aim, shield))
            carrier = Errand(delta.inner, partial(self._open_handshake, open_handshake, view))
            opener = partial(_opening, builder, footing)
            received = receiving.receive(footing.stream, opener, carrier, keeper, job)
        assert received.summary
        if self._handshake and not received.finished:
            return Patched(False, self._handshake.summary_for(received.summary, delta.notes))
        return self._finished()

    def changes(self, keeper: Keeper) -> list[Change]:
        """Rebuild the new folder without writing it. The delta must need no other pass."""
        view, delta, tallying = self._view(), self._delta, _Tallying()
        with self._explaining(view):
            footing = self._footing(view)
            opener = partial(_opening, lambda: tallying, footing)
            carrier = Errand(delta.inner, self._refuse_handshake)
            receiving.receive(footing.stream, opener, carrier, keeper, self._job)
        if delta.manifest:
            return delta.manifest.changes()
        assert footing.image
        old = without(footing.image.roster(), delta.sender_rules)
        # What the sender could not read stays as it is.
        new = {p: old.get(p, t) if t.check == UNREAD else t for p, t in tallying.roster.items()}
        return changes_between(old, new)

    def _check_sizes(self) -> None:
        """Before any work, so far as the delta's own word goes."""
        delta = self._delta
        check_total(delta.cover.new_bytes, self._max_size, self._name)
        if isinstance(delta.notes, AnswerNotes):
            size = delta.notes.listing_bytes + delta.cover.new_bytes
        else:
            assert delta.manifest
            size = sum(step.size for step in delta.manifest.steps if step.has_contents)
        if size != self._tail.new_size:
            with delta.blamed():
                raise Malformed("its contents do not match its files in size")

    def _view(self) -> FolderView:
        site = self._site
        # A signature made since has taken the folder as it is.
        if self._delta.manifest and any(map(is_journal, site.scraps_at_top())):
            raise FileError(
                f"{site.root.shown(TOP)} is half patched; finish that first, by patching it in "
                "place with the same delta as then"
            )
        return FolderView(site.root, [self._delta.rules], Troubles(), self._job, is_new=False)

    def _footing(self, view: FolderView) -> _Footing:
        notes, manifest = self._delta.notes, self._delta.manifest
        if manifest:
            fitting = Fitting(manifest, view, self._name)
            with self._delta.blamed():
                goal = fitting.goal()
            written = {*goal.copies, *(path for path, _ in goal.arriving)}
            sizes = goal.new["size"][at_paths(goal.new, written)].tolist()
            check_total(sum(sizes), self._max_size, self._name)
            return _Footing(self._contents(view, fitting.basis()), 0, lambda _: goal)
        assert isinstance(notes, AnswerNotes)
        image = self._image(view, b"\0")

        def aim(listing: bytes) -> Goal:
            return answered_goal(listing_in(listing, notes), notes, view)

        return _Footing(image.stream, notes.listing_bytes, aim, image)

    def _contents(self, view: FolderView, files: list[int]) -> Source:
        contents = self._stack.enter_context(closing(Contents(view)))
        contents.take(files, Troubles(is_silent=True), self._job)
        return contents

    def _image(self, view: FolderView, retimed: bytes) -> Image:
        image = self._stack.enter_context(closing(Image(view)))
        image.gather(Troubles(is_silent=True), self._job)
        image.seal(retimed)
        return image

    @contextmanager
    def _explaining(self, view: FolderView) -> Iterator[None]:
        """The engine would speak of one file."""
        try:
            with self._delta.blamed():
                yield
        except WrongOldFileError as error:
            if self._is_patched(view):
                raise WrongOldFileError(
                    f"{view.name} is already patched: it is the new folder"
                ) from None
            if self._delta.manifest and not fault_of(error):
                raise
            cause = f"{view.name} is not the folder that {self._name} was made for"
            if self._delta.manifest:
                raise WrongOldFileError(cause) from None
            cause += ", or a file in it has been touched since it was signed"
            raise WrongOldFileError(cause, fault=Fault.WRONG_OLD_FILE) from None

    def _is_patched(self, view: FolderView) -> bool:
        delta = self._delta
        stream: Source | None = None
        if isinstance(delta.notes, AnswerNotes):
            rules, silent = (delta.rules, delta.sender_rules), Troubles(is_silent=True)
            view = FolderView(view.root, rules, silent, self._job, is_new=False)
            if view.listing.total_bytes() == delta.cover.new_bytes:
                stream = self._image(view, delta.notes.retimed_groups).stream
        elif (
            delta.manifest
            and (made := Fitting(delta.manifest, view, self._name).made()) is not None
        ):
            stream = self._contents(view, made)
        return bool(stream and holds(stream, self._tail.new_size, self._tail.digest, self._job))

    @contextmanager
    def _open_handshake(self, opener: MessageOpener, view: FolderView) -> Iterator[Output]:
        if self._delta.manifest:
            self._refuse_handshake()
        with opener(permit_for(view)) as output:
            self._handshake = CoveredOutput(output, "handshake", self._delta.cover)
            yield self._handshake

    def _refuse_handshake(self) -> NoReturn:
        raise DsyncError(f"{self._name} does not finish the folder, and needs another pass")

    def _resume(self, keeper: Keeper) -> Patched:
        site = self._site
        complete(read_journal(site), site, self._delta.rules, self._troubles, self._job)
        if self._inner.head.pass_number > 1:
            with suppress(DsyncError), keeper.load():
                keeper.clear()
        return self._finished()

    def _finished(self) -> Patched:
        notes = self._delta.notes
        assert isinstance(notes, SenderNotes)
        cause = f"the sender could not read all of its folder when it made {self._name}"
        self._troubles.add(cause, notes.exit_status, notes.skipped)
        return Patched(True, self._delta.summary_for(self._inner.summary), self._troubles.shortfall)


class _Tallying:
    """A `Builder` that only notes what the folder would hold."""

    roster: Roster

    def begin(self, goal: Goal) -> Write:
        self._tally = RosterTally(goal.new, {path for path, _ in goal.arriving})
        self._splitter = self._tally.splitter()
        return self._splitter.write

    def commit(self) -> None:
        self._splitter.end()
        self.roster = self._tally.roster()

    def close(self) -> None:
        pass


def _shielded(aim: Callable[[bytes], Goal], shield: Rules, listing: bytes) -> Goal:
    return aim(listing).shielding(shield)


@contextmanager
def _opening(builder: Callable[[], Builder], footing: _Footing) -> Iterator[Output]:
    with closing(builder()) as building:
        yield Intake(building, footing.listing_bytes, footing.aim)
