"""Makes a deflate stream again from its contents and its recipe."""

from collections import deque

from dsync.archives.deflate.inflating import SPARE_WORKSPACES
from dsync.archives.deflate.recipes import CODED_BYTES, RecipeFeed
from dsync.archives.deflate.segments import FINISHED, REFUSED, code_segments
from dsync.archives.deflate.state import OUT_BITS
from dsync.archives.deflate.workspace import Workspace
from dsync.base.errors import Malformed
from dsync.base.job import Source, Write

_spare: deque[Workspace] = deque(maxlen=SPARE_WORKSPACES)


def deflate(
    recipe: Source,
    recipe_start: int,
    recipe_bytes: int,
    plain: Source,
    plain_start: int,
    plain_bytes: int,
    write: Write,
) -> None:
    """Write the stream that the recipe describes, or raise Malformed.

    Both sources are read once, forwards. Any recipe is safe, but a few bytes of it can stand for
    many empty blocks, so `write` should raise when it has had more than it expects.
    """
    try:
        space = _spare.pop()
    except IndexError:
        space = Workspace()
    try:
        feed = RecipeFeed(space.coder, recipe, recipe_start, recipe_bytes)
        space.open(plain, plain_start, plain_bytes, feed.model)
        out = space.rig.out.data
        while (outcome := code_segments(space.rig, space.until, CODED_BYTES)) != REFUSED:
            made, space.state[OUT_BITS] = divmod(space.state.item(OUT_BITS), 8)
            if made:
                write(out[:made])
            if outcome == FINISHED:
                feed.confirm_end()
                return
            out[0] = out[made]
            space.make_room(plain, 0)
            feed.make_room()
        raise Malformed("a recipe does not fit its contents")
    finally:
        _spare.append(space)
