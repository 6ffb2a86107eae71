"""Include and exclude patterns, with the meaning that rsync gives them.

Patterns without wildcards are looked up in a table. All others run together in one automaton, which
reads each byte of a path once. Nothing backtracks, so a peer's pattern cannot stall the matching.
"""

import os
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dsync.base.errors import Malformed, UsageError
from dsync.files.names import printable
from dsync.folders.names import terminated

MAX_RULES = 200_000
# The longest that rsync takes on Linux.
MAX_PATTERN_BYTES = 4095
MAX_TOTAL_BYTES = 16 << 20
# Each of these bytes is a bit of the automaton's state, and so adds to the cost of a step.
MAX_WILDCARD_BYTES = 256 << 10
MAX_PACKED_BYTES = MAX_TOTAL_BYTES + 3 * MAX_RULES

INCLUDE, EXCLUDE = b"+ ", b"- "
CLEAR = b"!"

# Enough for the usual lists of patterns, and at most some 50 MB for the largest.
_KEPT_STATES = 1024
_NO_RULE = MAX_RULES
_SLASH, _BACKSLASH, _STAR, _QUESTION_MARK, _OPEN, _CLOSE, _DASH = b"/\\*?[]-"


def _span(first: int, last: int) -> int:
    """The bytes from `first` to `last`. A set of bytes is a number with one bit for each."""
    return (2 << last) - (1 << first) if first <= last else 0


def _spans(ends: bytes) -> int:
    return sum(map(_span, ends[::2], ends[1::2]))


_ANY = _span(0, 255)
_IN_NAME = _ANY ^ (1 << _SLASH)
_NAMED_CLASSES = {
    b"alnum": _spans(b"09AZaz"),
    b"alpha": _spans(b"AZaz"),
    b"blank": _spans(b"\t\t  "),
    b"cntrl": _spans(b"\x00\x1f\x7f\x7f"),
    b"digit": _spans(b"09"),
    b"graph": _spans(b"!~"),
    b"lower": _spans(b"az"),
    b"print": _spans(b" ~"),
    b"punct": _spans(b"!/:@[`{~"),
    b"space": _spans(b"\t\r  "),
    b"upper": _spans(b"AZ"),
    b"xdigit": _spans(b"09AFaf"),
}


def rules_of(patterns: Iterable[tuple[bool, str | bytes]]) -> tuple[bytes, ...]:
    """The rules for the values of --include (True) and --exclude (False), in the order given.

    A leading `+ ` or `- ` overrides the option, and `!` drops all rules before it.
    """
    rules: list[bytes] = []
    for is_include, text in patterns:
        pattern = os.fsencode(text)
        if pattern == CLEAR:
            rules.clear()
        elif pattern.startswith((INCLUDE, EXCLUDE)):
            rules.append(pattern)
        elif pattern:
            rules.append((INCLUDE if is_include else EXCLUDE) + pattern)
    if complaint := _complaint(rules):
        raise UsageError(complaint)
    return tuple(rules)


class Rules:
    """A list of `+ PATTERN` and `- PATTERN`, of which the first that matches an entry decides."""

    def __init__(self, rules: Sequence[bytes] = ()) -> None:
        if complaint := _complaint(rules):
            raise UsageError(complaint)
        self.rules: tuple[bytes, ...] = tuple(rules)
        # For files and for folders, the number of the first rule with each plain pattern.
        self._plain: tuple[dict[bytes, int], dict[bytes, int]] = ({}, {})
        self._has_plain_paths = False
        wildcards = []
        for number, rule in enumerate(self.rules):
            folders_only = rule.endswith(b"/")
            pattern = rule[2:].removesuffix(b"/")
            if _has_wildcard(pattern):
                wildcards.append(_Wildcard(number, pattern, folders_only))
                continue
            self._has_plain_paths |= _SLASH in pattern
            self._plain[True].setdefault(pattern, number)
            if not folders_only:
                self._plain[False].setdefault(pattern, number)
        self._automaton = _Automaton(wildcards) if wildcards else None

    def __bool__(self) -> bool:
        return bool(self.rules)

    def excludes(self, path: bytes, is_folder: bool) -> bool:
        """Whether the entry is left out, whatever the rules say of the folders above it.

        The path starts at the top of the transfer, with no slash at either end.
        """
        folder, _, name = path.rpartition(b"/")
        plain = self._plain[is_folder]
        first = plain.get(name, _NO_RULE)
        if self._has_plain_paths:
            first = min(first, plain.get(b"/" + path, _NO_RULE))
            tail = path
            while len(tail) > len(name):
                first = min(first, plain.get(tail, _NO_RULE))
                tail = tail.partition(b"/")[2]
        if self._automaton:
            number = self._automaton.first_match(folder, name, is_folder)
            if number < first:
                first = number
        return first != _NO_RULE and self.rules[first].startswith(EXCLUDE)

    def pack(self) -> bytes:
        """Each rule, followed by a NUL."""
        return terminated(self.rules)

    @classmethod
    def unpack(cls, data: bytes) -> "Rules":
        """The reverse of `pack`, for data that is not trusted."""
        if len(data) > MAX_PACKED_BYTES or data.count(0) > MAX_RULES:
            raise Malformed("the list of patterns is too long")
        *rules, rest = data.split(b"\0")
        if rest:
            raise Malformed("the list of patterns is cut short")
        if complaint := _complaint(rules):
            raise Malformed(complaint)
        return cls(rules)


def _has_wildcard(pattern: bytes) -> bool:
    return _STAR in pattern or _QUESTION_MARK in pattern or _OPEN in pattern


def _complaint(rules: Sequence[bytes]) -> str:
    """Why these rules cannot be used, or "" if they can."""
    if len(rules) > MAX_RULES:
        return f"there are {len(rules):,} patterns, and the limit is {MAX_RULES:,}"
    total_bytes = wildcard_bytes = 0
    for rule in rules:
        size = len(rule) - 2
        if not rule.startswith((INCLUDE, EXCLUDE)):
            return f"the rule {_quoted(rule)} starts with neither '+ ' nor '- '"
        if not size:
            return f"the rule {_quoted(rule)} has no pattern after its sign"
        if size > MAX_PATTERN_BYTES:
            return f"the pattern {_quoted(rule[2:])} is longer than {MAX_PATTERN_BYTES:,} bytes"
        if 0 in rule:
            return f"the pattern {_quoted(rule[2:])} holds a NUL character"
        total_bytes += size
        wildcard_bytes += size * _has_wildcard(rule)
    if total_bytes > MAX_TOTAL_BYTES:
        return f"the patterns take more than {MAX_TOTAL_BYTES >> 20} MiB in all"
    if wildcard_bytes > MAX_WILDCARD_BYTES:
        return f"the patterns with wildcards take more than {MAX_WILDCARD_BYTES >> 10} KiB in all"
    return ""


def _quoted(text: bytes) -> str:
    return f"'{printable(os.fsdecode(text[:40]))}{'...' if text[40:] else ''}'"


class _Wildcard(NamedTuple):
    number: int
    pattern: bytes
    folders_only: bool


class _Place(NamedTuple):
    """A point in a pattern, up to which a path can have matched."""

    entered_by: int
    """The bytes that lead here from the place before."""
    held_by: int = 0
    """The bytes that a star at this place takes."""


def _places(pattern: bytes) -> list[_Place]:
    """Parse a pattern, to be matched with a slash and the path. Empty if it can match nothing."""
    places = [_Place(0)]
    floats = not pattern.startswith((b"/", b"**"))
    if floats:
        places = [_Place(0, _ANY), _Place(1 << _SLASH)]
    # rsync takes every slash of such a pattern for a level of the path, even one in a class.
    counts_slashes = floats and b"**" not in pattern
    at = 0
    while at < len(pattern):
        start, byte = at, pattern[at]
        at += 1
        if byte == _STAR:
            while pattern.startswith(b"*", at):
                at += 1
            places[-1] = _Place(places[-1].entered_by, _ANY if at - start > 1 else _IN_NAME)
            continue
        if byte == _QUESTION_MARK:
            members = _IN_NAME
        elif byte == _OPEN:
            members, at = _class(pattern, at)
            if counts_slashes and _SLASH in pattern[start:at]:
                members = 0
        elif byte == _BACKSLASH:
            members = 1 << pattern[at] if at < len(pattern) else 0
            at += 1
        else:
            members = 1 << byte
        if not members:
            return []
        places.append(_Place(members))
    return places


def _class(pattern: bytes, at: int) -> tuple[int, int]:
    """Parse what follows a `[`, and return its bytes and its end. A faulty class has no bytes."""
    negated = pattern.startswith((b"!", b"^"), at)
    first = at = at + negated
    members = 0
    range_start: int | None = None
    while at < len(pattern):
        if pattern[at] == _CLOSE and at > first:
            return (~members if negated else members) & _IN_NAME, at + 1
        if pattern.startswith(b"[:", at):
            name = pattern[at + 2 : max(pattern.find(b"]", at), 0)]
            if name.endswith(b":"):
                if name[:-1] not in _NAMED_CLASSES:
                    break
                members |= _NAMED_CLASSES[name[:-1]]
                range_start, at = None, at + len(name) + 3
                continue
        if pattern[at] != _DASH or pattern.startswith(b"]", at + 1):
            range_start = None
        at += range_start is not None
        at += pattern.startswith(b"\\", at)
        if at == len(pattern):
            break
        if range_start is None:
            members, range_start = members | 1 << pattern[at], pattern[at]
        else:
            members, range_start = members | _span(range_start, pattern[at]), None
        at += 1
    return 0, len(pattern)


class _State(dict[int, "_State"]):
    """The places that a path has reached, one bit each. It maps a byte to the next state."""

    __slots__ = ("automaton", "first_rules", "reached")

    def __init__(self, automaton: "_Automaton", reached: int) -> None:
        self.automaton = automaton
        self.reached = reached
        self.first_rules: list[int | None] = [None, None]
        """For a file and for a folder whose path ends here, once that has been asked."""

    def __missing__(self, byte: int) -> "_State":
        following = self[byte] = self.automaton.state(self.automaton.step(self.reached, byte))
        return following


class _Automaton:
    """Matches many patterns at once by the shift-and method, and remembers the steps it took.

    The places of all patterns lie in one number, with those of earlier rules in the lower bits.
    """

    def __init__(self, wildcards: Iterable[_Wildcard]) -> None:
        self._places: list[_Place] = []
        self._rule_ending_at: dict[int, int] = {}
        self._starts = self._file_ends = self._folder_ends = self._triple_star_ends = 0
        for number, pattern, folders_only in wildcards:
            if places := _places(pattern):
                self._starts |= 1 << len(self._places)
                self._places += places
                end = len(self._places) - 1
                self._rule_ending_at[end] = number
                self._folder_ends |= 1 << end
                if not folders_only:
                    self._file_ends |= 1 << end
                if pattern.endswith(b"***"):
                    self._triple_star_ends |= 1 << end
        self._masks: dict[int, tuple[int, int]] = {}
        self._states: dict[int, _State] = {}
        self._last_folder = b"", self._inside(b"")

    def first_match(self, folder: bytes, name: bytes, is_folder: bool) -> int:
        """The number of the first rule that matches this entry, or `_NO_RULE`."""
        last, state = self._last_folder
        if folder != last:
            state = self._inside(folder)
            self._last_folder = folder, state
        for byte in name:
            state = state[byte]
        number = state.first_rules[is_folder]
        if number is None:
            number = state.first_rules[is_folder] = self._first_rule(state.reached, is_folder)
        return number

    def step(self, reached: int, byte: int) -> int:
        """The places reached after one more byte."""
        if byte not in self._masks:
            self._masks[byte] = (
                _number(place.entered_by >> byte & 1 for place in self._places),
                _number(place.held_by >> byte & 1 for place in self._places),
            )
        entered, held = self._masks[byte]
        return (reached << 1) & entered | reached & held

    def state(self, reached: int) -> _State:
        """The one state for these places. When there are too many, all are forgotten."""
        state = self._states.get(reached)
        if state is None:
            if len(self._states) >= _KEPT_STATES:
                forgotten, self._states = self._states, {}
                for old in list(forgotten.values()):
                    old.clear()
            state = self._states[reached] = _State(self, reached)
        return state

    def _inside(self, folder: bytes) -> _State:
        state = self.state(self._starts)
        for byte in b"/" + folder + b"/" if folder else b"/":
            state = state[byte]
        return state

    def _first_rule(self, reached: int, is_folder: bool) -> int:
        ends = reached & (self._folder_ends if is_folder else self._file_ends)
        if is_folder:
            # So that `dir/***` matches `dir` itself.
            ends |= self.step(reached, _SLASH) & self._triple_star_ends
        return self._rule_ending_at[(ends & -ends).bit_length() - 1] if ends else _NO_RULE


def _number(bits: Iterable[int]) -> int:
    """The number with these bits, lowest first."""
    return int("".join(["01"[bit] for bit in bits])[::-1] or "0", 2)
