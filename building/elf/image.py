"""The file of a shared library: where its parts lie, and the headers that say so.

A byte's address is its offset in the file. There are three segments: what the loader reads and the
constants, the code, and what the loader writes and then makes read-only.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from building.elf import structures as elf
from building.elf.objects import Section
from building.elf.tables import string_table


class _Kind(NamedTuple):
    number: int
    flags: int = elf.SHF_ALLOC
    link: str = ""
    entry_bytes: int = 0


_CODE, _WRITTEN = elf.SHF_ALLOC | elf.SHF_EXECINSTR, elf.SHF_ALLOC | elf.SHF_WRITE
PARTS = {
    ".hash": _Kind(elf.SHT_HASH, link=".dynsym", entry_bytes=4),
    ".dynsym": _Kind(elf.SHT_DYNSYM, link=".dynstr", entry_bytes=elf.SYMBOL.size),
    ".dynstr": _Kind(elf.SHT_STRTAB),
    ".rela.dyn": _Kind(elf.SHT_RELA, link=".dynsym", entry_bytes=elf.RELOCATION.size),
    ".rodata": _Kind(elf.SHT_PROGBITS),
    ".text": _Kind(elf.SHT_PROGBITS, _CODE),
    ".data.rel.ro": _Kind(elf.SHT_PROGBITS, _WRITTEN),
    ".dynamic": _Kind(elf.SHT_DYNAMIC, _WRITTEN, ".dynstr", elf.DYNAMIC_ENTRY.size),
    ".shstrtab": _Kind(elf.SHT_STRTAB, 0),
}
NUMBERS = {name: number for number, name in enumerate(PARTS, 1)}
# These start a page. The last does so that the loader's protection covers all of the one before.
_PAGE_STARTERS = ".text", ".data.rel.ro", ".shstrtab"
_PROGRAM_HEADERS = 6
_PART_ALIGNMENT = 8


class Image:
    def __init__(self, parts: Mapping[str, Sequence[Section]], page_bytes: int) -> None:
        self._page_bytes = page_bytes
        self.data = bytearray(elf.FILE_HEADER.size + _PROGRAM_HEADERS * elf.PROGRAM_HEADER.size)
        self.addresses: dict[Section, int] = {}
        self.spans: dict[str, range] = {}
        names, self._name_starts = string_table(PARTS)
        for name in PARTS:
            start = self._align(page_bytes if name in _PAGE_STARTERS else _PART_ALIGNMENT)
            self.data += names if name == ".shstrtab" else b""
            for section in parts.get(name, ()):
                self.addresses[section] = self._align(section.alignment)
                self.data += section.data
            self.spans[name] = range(start, len(self.data))

    def write(self, address: int, data: bytes) -> None:
        self.data[address : address + len(data)] = data

    def finished(self, machine: int) -> bytes:
        header = elf.FILE_HEADER.pack(
            *(elf.MAGIC, elf.ET_DYN, machine, 1, 0),
            *(elf.FILE_HEADER.size, self._align(_PART_ALIGNMENT), 0, elf.FILE_HEADER.size),
            *(elf.PROGRAM_HEADER.size, _PROGRAM_HEADERS),
            *(elf.SECTION_HEADER.size, len(PARTS) + 1, NUMBERS[".shstrtab"]),
        )
        self.write(0, header + self._program_headers())
        return bytes(self.data) + self._section_headers()

    def _align(self, alignment: int) -> int:
        self.data += bytes(-len(self.data) % alignment)
        return len(self.data)

    def _program_headers(self) -> bytes:
        spans, page = self.spans, self._page_bytes
        written = range(spans[".data.rel.ro"].start, spans[".shstrtab"].start)
        segments = (
            (elf.PT_LOAD, elf.PF_R, range(spans[".rodata"].stop), page),
            (elf.PT_LOAD, elf.PF_R | elf.PF_X, spans[".text"], page),
            (elf.PT_LOAD, elf.PF_R | elf.PF_W, written, page),
            (elf.PT_DYNAMIC, elf.PF_R | elf.PF_W, spans[".dynamic"], _PART_ALIGNMENT),
            (elf.PT_GNU_RELRO, elf.PF_R, written, 1),
            # Without this one, the loader would want an executable stack.
            (elf.PT_GNU_STACK, elf.PF_R | elf.PF_W, range(0), 16),
        )
        return b"".join(
            elf.PROGRAM_HEADER.pack(kind, flags, *[span.start] * 3, *[len(span)] * 2, alignment)
            for kind, flags, span, alignment in segments
        )

    def _section_headers(self) -> bytes:
        """The loader needs none, but strip, debuggers and profilers do."""
        headers = [bytes(elf.SECTION_HEADER.size)]
        for name, kind in PARTS.items():
            span, local_symbols = self.spans[name], int(kind.number == elf.SHT_DYNSYM)
            headers.append(
                elf.SECTION_HEADER.pack(
                    *(self._name_starts[name], kind.number, kind.flags),
                    *(span.start if kind.flags else 0, span.start, len(span)),
                    *(NUMBERS.get(kind.link, 0), local_symbols, _PART_ALIGNMENT, kind.entry_bytes),
                )
            )
        return b"".join(headers)
