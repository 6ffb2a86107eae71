"""Tells what a delta changes, from each entry's path, mode and check.

The sender of a signed folder never learns the old names. So that `info` can list the changes all
the same, the signature of a small folder carries them, and the delta the sender's conclusions.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, TypeAlias

from dsync.base.errors import Malformed
from dsync.folders.names import TOP, in_order, parent_of, shown, strings_in, terminated
from dsync.folders.patterns import Rules
from dsync.wire import limits
from dsync.wire.records import Cursor, varint
from dsync.wire.summary import Change

SHORT_BYTES = 4
"""Of a check that only has to notice an accident."""
UNREAD = b"?"
"""In place of a check."""
_ACTIONS: dict[bytes, Literal["added", "changed", "removed", "moved"]] = {
    b"a": "added",
    b"c": "changed",
    b"r": "removed",
    b"m": "moved",
}


class Traits(NamedTuple):
    mode: int
    check: bytes = b""
    """Of a file's contents or a link's target. A folder and an empty file have none."""


Roster: TypeAlias = dict[bytes, Traits]


def pack_roster(roster: Roster) -> bytes:
    modes = b"".join(varint(each.mode << 1 | bool(each.check)) for each in roster.values())
    checks = b"".join(each.check[:SHORT_BYTES] for each in roster.values())
    paths = terminated(list(roster))
    return varint(len(paths)) + paths + modes + checks


def unpack_roster(data: bytes) -> Roster:
    if len(data) > limits.MOST_ROSTER_BYTES:
        raise Malformed("its roster is over the limit in size")
    cursor = Cursor(data)
    paths = strings_in(cursor.take(cursor.number()))
    modes = [cursor.number() for _ in paths]
    checks = [cursor.take(SHORT_BYTES * (mode & 1)) for mode in modes]
    if not cursor.done:
        raise Malformed("its roster is longer than its entries")
    return {p: Traits(m >> 1 & 0o177777, c) for p, m, c in zip(paths, modes, checks, strict=True)}


def changes_between(old: Roster, new: Roster) -> list[Change]:
    """Another time alone is no change."""
    gone: dict[bytes, list[bytes]] = {}
    for path in reversed(old):
        if path not in new and stat.S_ISREG(old[path].mode) and old[path].check:
            gone.setdefault(old[path].check, []).append(path)
    found, moved = {}, set()
    for path, traits in new.items():
        name = shown(path, stat.S_ISDIR(traits.mode))
        if path in old:
            if traits != old[path]:
                found[path] = Change(action="changed", path=name)
        elif stat.S_ISREG(traits.mode) and gone.get(traits.check):
            moved.add(source := gone[traits.check].pop())
            found[path] = Change(action="moved", path=name, source=shown(source))
        else:
            found[path] = Change(action="added", path=name)
    for path in old.keys() - new.keys() - moved:
        found[path] = Change(action="removed", path=shown(path, stat.S_ISDIR(old[path].mode)))
    return [found[path] for path in sorted(found, key=in_order)]


def without(roster: Roster, rules: Rules) -> Roster:
    return {p: t for p, t in roster.items() if not is_excluded(rules, p, stat.S_ISDIR(t.mode))}


def changes_without(changes: Iterable[Change], rules: Rules) -> Iterator[Change]:
    """Of a move with one end excluded, the other end still happens."""

    def counts(path: str) -> bool:
        inner = os.fsencode(path.removesuffix("/")) if path != shown(TOP, True) else TOP
        return not is_excluded(rules, inner, path.endswith("/"))

    for change in changes:
        if change.source is None or counts(change.source) == counts(change.path):
            yield from [change] * counts(change.path)
        elif counts(change.path):
            yield Change(action="added", path=change.path)
        else:
            yield Change(action="removed", path=change.source)


def is_excluded(rules: Rules, path: bytes, is_folder: bool) -> bool:
    """By a rule for itself, or for a folder above it."""
    while path and rules and not rules.excludes(path, is_folder):
        path, is_folder = parent_of(path), True
    return bool(path and rules)


def pack_changes(changes: Iterable[Change]) -> bytes:
    words = ((each.action[0] + each.path, each.source or "") for each in changes)
    return terminated([os.fsencode(word) for pair in words for word in pair])


def unpack_changes(data: bytes) -> list[Change]:
    if data.count(b"\0") > 2 * limits.MOST_TOLD_CHANGES:
        raise Malformed("its list of changes is over the limit in length")
    words = strings_in(data)
    if len(words) % 2 or any(word[:1] not in _ACTIONS for word in words[::2]):
        raise Malformed("its list of changes is unsound")
    return [
        Change(
            action=_ACTIONS[word[:1]],
            path=os.fsdecode(word[1:]),
            source=os.fsdecode(source) or None,
        )
        for word, source in zip(words[::2], words[1::2], strict=True)
    ]
