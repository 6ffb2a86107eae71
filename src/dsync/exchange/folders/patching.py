"""`patch` for folders, and what `info` can tell with the old folder at hand."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import NamedTuple, NoReturn

from blake3 import blake3

from dsync.base.errors import DsyncError, FileError, Malformed, MessageError, WrongOldFileError
from dsync.base.job import Job, Write
from dsync.base.warning import warn
from dsync.exchange import unpacking
from dsync.exchange.commit import Opener
from dsync.exchange.folders.footings import Footing, OldFolder
from dsync.exchange.folders.messages import CoveredOutput, FolderMessage, MessageOpener
from dsync.exchange.keepers import Keeper
from dsync.exchange.receiving import Received
from dsync.files.outputs import Output
from dsync.folders.deltas.images import RosterTally
from dsync.folders.deltas.notes import AnswerNotes, SenderNotes
from dsync.folders.deltas.rosters import UNREAD, Roster, changes_between, without
from dsync.folders.deltas.views import FolderView, permit_for
from dsync.folders.names import TOKEN_BYTES, TOP
from dsync.folders.patching.completion import complete, finish_top
from dsync.folders.patching.creation import Creation
from dsync.folders.patching.goals import Goal, top_of
from dsync.folders.patching.intake import Builder, Intake
from dsync.folders.patching.journal import is_journal, journal_name, read_journal
from dsync.folders.patching.renewal import Renewal, claim
from dsync.folders.patterns import Rules
from dsync.folders.troubles import FAILED, Shortfall, Troubles
from dsync.folders.updating.site import Site
from dsync.folders.updating.vetting import check_total
from dsync.wire.summary import Change, Summary


class Patched(NamedTuple):
    is_finished: bool
    summary: Summary
    """Of the delta, or else of the handshake."""
    shortfall: Shortfall | None = None


class FolderPatch:
    """One run of one delta. Always `close` it."""

    def __init__(self, old: str, delta: FolderMessage, job: Job, max_size: int | None = None):
        self._delta, self._job, self._max_size = delta, job, max_size
        self._name, self._inner = delta.source.name, delta.inner_message()
        self._tail = self._inner.goal()
        self._check_sizes()
        self._stack, self._troubles = ExitStack(), Troubles()
        token = blake3(delta.cover.pack() + self._tail.pack()).digest(TOKEN_BYTES)
        self._site = self._stack.enter_context(closing(Site(old, token)))
        self._handshake: CoveredOutput | None = None

    def close(self) -> None:
        self._stack.close()

    def create(self, new: str, shield: Rules, opener: MessageOpener, keeper: Keeper) -> Patched:
        """`shield` leaves entries out, and `opener` is for a handshake."""
        old = self._old_folder()
        if self._delta.manifest and not old.view.scan.is_whole:
            self._troubles.add(f"{old.view.name} could not be listed in full", FAILED, 1)
        builder = partial(Creation, new, old.view, self._troubles, self._job)
        return self._apply(old, builder, shield, opener, keeper)

    def renew(
        self, shield: Rules, opener: MessageOpener, keeper: Keeper, *, in_place: bool
    ) -> Patched:
        """Like `create`, but in the old folder. `in_place` is for its files too."""
        site, delta = self._site, self._delta
        claim(site)
        if journal_name(site) in site.scraps_at_top():
            complete(read_journal(site), site, delta.rules, shield, self._troubles, self._job)
            if self._inner.summary().pass_number > 1:
                with suppress(DsyncError), keeper.load():
                    keeper.clear()
            return self._finished()
        old = self._old_folder()
        builder = partial(Renewal, site, old.view, delta.rules, self._troubles, self._job, in_place)
        try:
            return self._apply(old, builder, shield, opener, keeper)
        except WrongOldFileError as error:
            if not (in_place and old.is_patched):
                raise
            warn(str(error))
            return self._finished()
        finally:
            # That is the one step which follows the removal of a journal.
            with suppress(OSError, Malformed):
                if old.is_patched and (top := top_of(delta.notes, delta.manifest, old.view)):
                    finish_top(site, top)

    def changes(self, keeper: Keeper) -> list[Change]:
        """Rebuild the new folder without writing it. The delta must need no other pass."""
        old, delta, tallying = self._old_folder(), self._delta, _Tallying()
        with old.blamed():
            footing = old.footing(None)
            opener = partial(_opening, lambda: tallying, footing, Rules())
            self._patch(footing, opener, self._refuse_handshake, keeper)
        if delta.manifest:
            return delta.manifest.changes()
        assert footing.image
        before = without(footing.image.roster(), delta.sender_rules)
        # What the sender could not read stays as it is.
        after = {
            p: before.get(p, t) if t.check == UNREAD else t for p, t in tallying.roster.items()
        }
        return changes_between(before, after)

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

    def _old_folder(self) -> OldFolder:
        site, delta = self._site, self._delta
        # A signature made since has taken the folder as it is.
        if delta.manifest and any(map(is_journal, site.scraps_at_top())):
            raise FileError(
                f"{site.root.shown(TOP)} is half patched; finish that first, by patching it in "
                "place with the same delta as then"
            )
        view = FolderView(site.root, [delta.rules], Troubles(), self._job, is_new=False)
        return self._stack.enter_context(closing(OldFolder(view, delta, self._tail, self._job)))

    def _apply(
        self,
        old: OldFolder,
        builder: Callable[[], Builder],
        shield: Rules,
        opener: MessageOpener,
        keeper: Keeper,
    ) -> Patched:
        with old.blamed():
            footing = old.footing(self._max_size)
            reply = partial(self._open_handshake, opener, old.view)
            open_new = partial(_opening, builder, footing, shield)
            received = self._patch(footing, open_new, reply, keeper)
        if received.finished:
            return self._finished()
        assert self._handshake and received.summary
        return Patched(False, self._handshake.summary_for(received.summary, self._delta.notes))

    def _patch(self, footing: Footing, open_new: Opener, reply: Opener, keeper: Keeper) -> Received:
        old, delta = footing.stream, self._inner
        return unpacking.patch(old, delta, open_new, reply, keeper, self._job, extents=old)

    @contextmanager
    def _open_handshake(self, opener: MessageOpener, view: FolderView) -> Iterator[Output]:
        if self._delta.manifest:
            self._refuse_handshake()
        with opener(permit_for(view)) as output:
            self._handshake = CoveredOutput(output, "handshake", self._delta.cover)
            yield self._handshake

    def _refuse_handshake(self) -> NoReturn:
        raise MessageError(f"{self._name} does not finish the folder, and would need another pass")

    def _finished(self) -> Patched:
        notes = self._delta.notes
        assert isinstance(notes, SenderNotes)
        cause = f"the sender could not read all of its folder when it made {self._name}"
        self._troubles.add(cause, notes.exit_status, notes.skipped)
        return Patched(
            True, self._delta.summary_for(self._inner.summary()), self._troubles.shortfall
        )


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


@contextmanager
def _opening(builder: Callable[[], Builder], footing: Footing, shield: Rules) -> Iterator[Output]:
    with closing(builder()) as building:
        yield Intake(
            building, footing.listing_bytes, lambda data: footing.aim(data).shielding(shield)
        )
