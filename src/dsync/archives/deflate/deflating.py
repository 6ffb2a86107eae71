"""Makes a deflate stream again from its contents and its recipe."""

from collections import deque

from dsync.archives.deflate.coding.segments import FINISHED, REFUSED
from dsync.archives.deflate.coding.state import OUT_BITS
from dsync.archives.deflate.inflating import SPARE_WORKSPACES
from dsync.archives.deflate.recipes import RecipeFeed
from dsync.archives.deflate.workspace import Workspace
from dsync.base.errors import Malformed
from dsync.base.job import Source, Write

_spare: deque[tuple[Workspace, RecipeFeed]] = deque(maxlen=SPARE_WORKSPACES)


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
        space, feed = _spare.pop()
    except IndexError:
        space = Workspace()
        feed = RecipeFeed(space.coder)
    try:
        space.open(plain, plain_start, plain_bytes, feed.open(recipe, recipe_start, recipe_bytes))
        out = space.rig.out.data
        while (outcome := space.run(space.until)) != REFUSED:
            made, space.state[OUT_BITS] = divmod(space.state[OUT_BITS], 8)
            if made:
                write(out[:made])
            if outcome == FINISHED:
                feed.confirm_end()
                return
            out[0] = out[made]
            space.make_room(plain, 0)
            feed.make_room(recipe)
        raise Malformed("a recipe does not fit its contents")
    finally:
        _spare.append((space, feed))
