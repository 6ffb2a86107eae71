"""What a delta needs of the old folder, and why a folder does not serve."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from dsync.base.errors import FileError, WrongOldFileError, fault_of
from dsync.base.faults import Fault
from dsync.base.job import Job, Source
from dsync.exchange.folders.messages import FolderMessage
from dsync.folders.deltas.images import Image
from dsync.folders.deltas.notes import AnswerNotes
from dsync.folders.deltas.views import Contents, FolderView, at_paths
from dsync.folders.patching.fitting import Fitting
from dsync.folders.patching.goals import Goal, answered_goal, listing_in
from dsync.folders.troubles import Troubles
from dsync.folders.updating.vetting import check_total
from dsync.protocol.digest import holds
from dsync.wire.layout import DeltaTail


class Footing(NamedTuple):
    stream: Contents
    """The engine's old file."""
    listing_bytes: int
    aim: Callable[[bytes], Goal]
    """From so many bytes at the start of the engine's output."""
    image: Image | None = None


class OldFolder:
    """Always `close` it."""

    def __init__(self, view: FolderView, delta: FolderMessage, tail: DeltaTail, job: Job) -> None:
        self.view, self._delta, self._tail, self._job = view, delta, tail, job
        self._name, self._stack = delta.source.name, ExitStack()
        self.is_patched = False
        """Known once it has been refused."""

    def close(self) -> None:
        self._stack.close()

    def footing(self, max_size: int | None) -> Footing:
        view, notes, manifest = self.view, self._delta.notes, self._delta.manifest
        if manifest:
            fitting = Fitting(manifest, view, self._name)
            goal = fitting.goal()
            written = at_paths(goal.new, {*goal.copies, *(path for path, _ in goal.arriving)})
            check_total(sum(goal.new["size"][written].tolist()), max_size, self._name)
            return Footing(self._contents(fitting.basis()), 0, lambda _: goal)
        assert isinstance(notes, AnswerNotes)
        image = self._image(view, b"\0")

        def aim(listing: bytes) -> Goal:
            return answered_goal(listing_in(listing, notes), notes, view)

        return Footing(image.stream, notes.listing_bytes, aim, image)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """The engine would speak of one file."""
        name, manifest = self.view.name, self._delta.manifest
        try:
            with self._delta.blamed():
                yield
        except (WrongOldFileError, FileError) as error:
            fault = fault_of(error)
            # A last pass that is run again finds its state gone.
            lacks_state = fault in (Fault.STATE_FILE_MISSING, Fault.STATE_NOT_GIVEN)
            if isinstance(error, FileError) and not lacks_state:
                raise
            stream, tail = self._as_if_new(), self._tail
            self.is_patched = bool(stream and holds(stream, tail.new_size, tail.digest, self._job))
            cause = f"{name} is not the folder that {self._name} was made for"
            if self.is_patched:
                cause = f"{name} is already patched: it is the new folder"
            elif lacks_state or not fault:
                raise
            elif not manifest:
                cause += ", or a file in it has been touched since it was signed"
                raise WrongOldFileError(cause, fault=Fault.WRONG_OLD_FILE) from None
            raise WrongOldFileError(cause) from None

    def _as_if_new(self) -> Source | None:
        """The stream that the sender would make of this folder, unless it is plainly another."""
        delta = self._delta
        if delta.manifest:
            made = Fitting(delta.manifest, self.view, self._name).made()
            return None if made is None else self._contents(made)
        assert isinstance(delta.notes, AnswerNotes)
        rules, silent = (delta.rules, delta.sender_rules), Troubles(is_silent=True)
        view = FolderView(self.view.root, rules, silent, self._job, is_new=False)
        if view.listing.total_bytes() != delta.cover.new_bytes:
            return None
        return self._image(view, delta.notes.retimed_groups).stream

    def _contents(self, files: list[int]) -> Contents:
        contents = self._stack.enter_context(closing(Contents(self.view)))
        contents.take(files, Troubles(is_silent=True), self._job)
        return contents

    def _image(self, view: FolderView, retimed: bytes) -> Image:
        image = self._stack.enter_context(closing(Image(view)))
        image.gather(Troubles(is_silent=True), self._job)
        image.seal(retimed)
        return image
