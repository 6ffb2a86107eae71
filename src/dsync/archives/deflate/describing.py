"""Writes the recipe from which a deflate stream can be made again, given its contents."""

from collections import deque

from dsync.archives.deflate.choosing import ModelChoice, ModelSearch, choice_from
from dsync.archives.deflate.coding.segments import FINISHED, OUT_OF_RECORDS, PAUSED
from dsync.archives.deflate.coding.state import NEXT_RECORD, RECORDS_END
from dsync.archives.deflate.inflating import SPARE_WORKSPACES, StreamReader
from dsync.archives.deflate.parsing import BATCH_ITEMS, ENDED, INVALID, LISTED, MADE
from dsync.archives.deflate.recipes import RecipeWriter
from dsync.archives.deflate.workspace import Workspace
from dsync.base.errors import Malformed
from dsync.base.job import Source, Write

# The model is judged anew for each batch of about this much text.
_BATCH_BYTES = 1 << 18
# Two levels can agree for long. If the first guess fails within this much text, starting again
# with the other keeps the recipe as short as that of any other stream with those settings.
_RESTART_BYTES = 4 << 20

_spare: deque["_Describer"] = deque(maxlen=SPARE_WORKSPACES)


def describe(
    packed: Source,
    start: int,
    packed_bytes: int,
    plain: Source,
    plain_start: int,
    plain_bytes: int,
    write: Write,
    hint: int = 0,
) -> int:
    """Write the recipe of a stream that `inflate` has turned into these contents.

    The result is a `hint` for a stream that may come from the same encoder, which then needs no
    search. It raises Malformed if it notices that the stream does not fit the contents.
    """
    try:
        describer = _spare.pop()
    except IndexError:
        describer = _Describer()
    try:
        choice, is_done, may_restart = choice_from(hint), False, True
        while not is_done:
            describer.reader.open(packed, start, start + packed_bytes)
            describer.space.open(plain, plain_start, plain_bytes, choice.model)
            choice, is_done = describer.run(packed, plain, plain_bytes, write, choice, may_restart)
            may_restart = False
        return choice.hint
    finally:
        _spare.append(describer)


class _Describer:
    def __init__(self) -> None:
        self.space = Workspace(BATCH_ITEMS)
        self.reader = StreamReader(self.space.rig.records)

    def run(
        self,
        packed: Source,
        plain: Source,
        plain_bytes: int,
        write: Write,
        choice: ModelChoice,
        may_restart: bool,
    ) -> tuple[ModelChoice, bool]:
        """The last model, and whether the recipe was written. If not, start again with that one."""
        space, parsed = self.space, self.reader.state
        writer = RecipeWriter(space.coder, write)
        batch = next_search = 0
        while True:
            done_bytes, parsed[LISTED] = parsed[MADE], 0
            outcome = self.reader.advance(packed, done_bytes + _BATCH_BYTES)
            left = plain_bytes - parsed[MADE]
            if outcome == INVALID or left < 0 or (left and outcome == ENDED):
                break
            space.state[NEXT_RECORD], space.state[RECORDS_END] = 0, parsed[LISTED]
            space.make_room(plain, _BATCH_BYTES)
            before, was_blank = choice, writer.is_blank
            choice, outcome = ModelSearch(space).settle(choice, may_search=batch >= next_search)
            if choice is not before:
                # Searches become ever rarer, so that no stream takes many.
                next_search = batch + batch // 4
            if batch == 0:
                writer.model = choice.model
            elif choice.model != before.model and may_restart and was_blank:
                return choice, False
            may_restart &= parsed[MADE] <= _RESTART_BYTES
            while outcome == PAUSED:
                writer.drain()
                space.make_room(plain, 0)
                outcome = space.run(space.until)
            if outcome == FINISHED:
                writer.finish()
                return choice, True
            if outcome != OUT_OF_RECORDS:
                break
            writer.drain()
            batch += 1
        raise Malformed("a deflate stream does not fit its contents")
