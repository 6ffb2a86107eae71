"""Tells the user what an update does, in rsync's letters too."""

import os
import re
import stat
from collections import Counter
from collections.abc import Callable
from typing import Literal, TypeAlias

from dsync.base.errors import Malformed
from dsync.folders.names import shown
from dsync.folders.updating.plan import Need, UpdatePlan
from dsync.wire.summary import Change

Listener: TypeAlias = Callable[[Change], None]

DELETING = "*deleting  "
_ITEMIZED = re.compile(r"[>ch.][fdLDS][cstTpog.+]{9}|\*deleting  ")
_KIND_LETTERS = {stat.S_IFREG: "f", stat.S_IFDIR: "d", stat.S_IFLNK: "L"}
_KIND_LETTERS |= dict.fromkeys((stat.S_IFCHR, stat.S_IFBLK), "D")
_LETTERS = {Need.CHECK: "c", Need.SIZE: "s", Need.TIME: "t", Need.MODE: "p"}
_LETTERS |= {Need.OWNER: "o", Need.GROUP: "g"}
_ADDING, _WORTH_TELLING = int(Need.ADDING), ~int(Need.FINER_TIME)


class Ledger:
    """Counts the changes, and passes them on if anyone listens."""

    def __init__(self, plan: UpdatePlan, listener: Listener | None) -> None:
        self.counts: Counter[str] = Counter()
        self._plan, self._listener = plan, listener

    def note(self, index: int) -> None:
        """The new entry has got what it needed."""
        if needs := int(self._plan.needs[index]) & _WORTH_TELLING:
            action: Literal["added", "changed"] = "added" if needs & _ADDING else "changed"
            self.counts[action] += 1
            if self._listener:
                self._listener(self._change(index, action, Need(needs)))

    def note_removal(self, old_index: int) -> None:
        self.counts["removed"] += 1
        if self._listener:
            entry = self._plan.old.entry(old_index)
            path = shown(entry.path, stat.S_ISDIR(entry.mode))
            self._listener(Change(action="removed", path=path, itemized=DELETING))

    def _change(self, index: int, action: Literal["added", "changed"], needs: Need) -> Change:
        plan, entry = self._plan, self._plan.new.entry(index)
        kind, source = _KIND_LETTERS.get(stat.S_IFMT(entry.mode), "S"), entry.target
        how = "." if Need.MAKING not in needs else ">" if kind == "f" else "c"
        if Need.LINKING in needs:
            how, source = "h", plan.new.paths[plan.leaders[index]]
        letters = [letter if need in needs else "." for need, letter in _LETTERS.items()]
        if Need.MAKING in needs and not plan.options.times:
            letters[2] = "T"
        if Need.ADDING in needs:
            how, letters = how.replace(".", "c"), ["+"] * 9
        return Change(
            action=action,
            path=shown(entry.path, kind == "d"),
            source=os.fsdecode(source) or None,
            itemized=f"{how}{kind}{''.join(letters):.<9}",
        )


def change_of(itemized: str, path: str, source: str) -> Change:
    """From a peer's words."""
    if not _ITEMIZED.fullmatch(itemized):
        raise Malformed("a change is of an unknown kind")
    if itemized == DELETING:
        return Change(action="removed", path=path, itemized=itemized)
    action: Literal["added", "changed"] = "added" if itemized.endswith("+") else "changed"
    return Change(action=action, path=path, source=source or None, itemized=itemized)
