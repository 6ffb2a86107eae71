"""What differs between architectures: how an address is written into an instruction.

The kinds' numbers and meanings are from each one's processor supplement to the ABI.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from building.elf.structures import LinkingError

Patch = Callable[[int, int, int], int]
"""From 32 bits of code, their address and the address that they refer to, the bits to put there."""


class Machine(NamedTuple):
    name: str
    page_bytes: int
    """The largest that a system may use."""
    patches: Mapping[int, Patch]
    through_slot: frozenset[int]
    """The kinds that refer to a slot which holds the symbol's address."""
    calls: frozenset[int]
    """The kinds that reach a function of the C library through a stub."""
    stub: bytes
    """Jumps to the address in a slot."""
    stub_relocations: tuple[tuple[int, int, int], ...]
    """Each has an offset, a kind and an addend."""
    absolute: int
    """The kind for a whole address in data. The loader knows it too, and gives a symbol's."""
    relative: int
    """The kind by which the loader adds the library's own address."""


def _signed(value: int, bits: int) -> int:
    if not -(1 << bits - 1) <= value < 1 << bits - 1:
        raise LinkingError(f"a distance of {value} does not fit in {bits} bits")
    return value & (1 << bits) - 1


def _distance(code: int, place: int, target: int) -> int:
    return _signed(target - place, 32)


def _branch(code: int, place: int, target: int) -> int:
    return code | _signed(target - place >> 2, 26)


def _page(code: int, place: int, target: int) -> int:
    pages = _signed((target >> 12) - (place >> 12), 21)
    return code | (pages & 3) << 29 | pages >> 2 << 5


def _within_page(scale: int, code: int, place: int, target: int) -> int:
    if target % (1 << scale):
        raise LinkingError("a constant is not aligned for the instruction that loads it")
    return code | (target & 0xFFF) >> scale << 10


_PC32, _PLT32, _GOTPCREL, _GOTPCRELX, _REX_GOTPCRELX = 2, 4, 9, 41, 42
_X86_64 = Machine(
    name="x86_64",
    page_bytes=4 << 10,
    patches=dict.fromkeys((_PC32, _PLT32, _GOTPCREL, _GOTPCRELX, _REX_GOTPCRELX), _distance),
    through_slot=frozenset((_GOTPCREL, _GOTPCRELX, _REX_GOTPCRELX)),
    calls=frozenset((_PLT32,)),
    stub=bytes.fromhex("ff25 00000000"),  # jmp *slot(%rip)
    stub_relocations=((2, _GOTPCREL, -4),),
    absolute=1,
    relative=8,
)

_PREL32, _ADR_PREL_PG_HI21, _JUMP26, _CALL26 = 261, 275, 282, 283
_ADR_GOT_PAGE, _LD64_GOT_LO12_NC = 311, 312
# ADD_ABS_LO12_NC, and LDST8_ABS_LO12_NC to LDST128_ABS_LO12_NC, with the scales of their offsets.
_LO12_SCALES = {277: 0, 278: 0, 284: 1, 285: 2, 286: 3, 299: 4, _LD64_GOT_LO12_NC: 3}
_AARCH64 = Machine(
    name="aarch64",
    page_bytes=64 << 10,
    patches={
        _PREL32: _distance,
        **dict.fromkeys((_JUMP26, _CALL26), _branch),
        **dict.fromkeys((_ADR_PREL_PG_HI21, _ADR_GOT_PAGE), _page),
        **{kind: partial(_within_page, scale) for kind, scale in _LO12_SCALES.items()},
    },
    through_slot=frozenset((_ADR_GOT_PAGE, _LD64_GOT_LO12_NC)),
    calls=frozenset((_JUMP26, _CALL26)),
    stub=bytes.fromhex("10000090 110240f9 20021fd6"),  # adrp x16, slot; ldr x17, [x16]; br x17
    stub_relocations=((0, _ADR_GOT_PAGE, 0), (4, _LD64_GOT_LO12_NC, 0)),
    absolute=257,
    relative=1027,
)

MACHINES = {62: _X86_64, 183: _AARCH64}
"""By their numbers in an ELF header."""
