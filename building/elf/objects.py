"""Reads an object file that LLVM has just written."""

from dataclasses import dataclass, field
from typing import NamedTuple

from building.elf import structures as elf


@dataclass(eq=False)
class Section:
    name: str
    flags: int
    alignment: int
    data: bytes
    relocations: list["Relocation"] = field(default_factory=list)


class Symbol(NamedTuple):
    name: str
    section: Section | None
    """None for a function of the C library."""
    offset: int
    size: int


class Relocation(NamedTuple):
    offset: int
    kind: int
    symbol: Symbol
    addend: int


class ObjectFile(NamedTuple):
    machine: int
    sections: list[Section]
    """Those that are loaded."""
    exports: list[Symbol]


class _Header(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


def read_object(code: bytes) -> ObjectFile:
    if not code.startswith(elf.MAGIC):
        raise elf.LinkingError("not a little-endian 64-bit ELF file")
    _, _, machine, _, _, _, start, *_, count, names = elf.FILE_HEADER.unpack_from(code)
    table = code[start : start + count * elf.SECTION_HEADER.size]
    headers = [_Header(*fields) for fields in elf.SECTION_HEADER.iter_unpack(table)]

    def contents(header: _Header) -> bytes:
        return code[header.offset : header.offset + header.size]

    def string(table: int, at: int) -> str:
        return contents(headers[table])[at:].partition(b"\0")[0].decode()

    sections = {}
    for number, header in enumerate(headers):
        name = string(names, header.name)
        # No exception passes through a kernel, so the tables for unwinding are of no use.
        if header.flags & elf.SHF_ALLOC and name != ".eh_frame":
            is_variable = header.flags & elf.SHF_WRITE and not name.startswith(".data.rel.ro")
            if is_variable or header.kind != elf.SHT_PROGBITS:
                raise elf.LinkingError(f"section {name} is neither code nor constants")
            sections[number] = Section(name, header.flags, header.alignment or 1, contents(header))

    [listing] = (header for header in headers if header.kind == elf.SHT_SYMTAB)
    symbols, exports = {}, []
    for number, fields in enumerate(elf.SYMBOL.iter_unpack(contents(listing))):
        name_at, info, _, home, offset, size = fields
        if home in sections or not home:
            symbol = Symbol(string(listing.link, name_at), sections.get(home), offset, size)
            symbols[number] = symbol
            if home and info >> 4 == elf.STB_GLOBAL:
                exports.append(symbol)

    for header in headers:
        if header.kind == elf.SHT_RELA and header.info in sections:
            sections[header.info].relocations += (
                Relocation(offset, kind, symbols[number], addend)
                for offset, kind, number, addend in elf.RELOCATION.iter_unpack(contents(header))
            )
    return ObjectFile(machine, list(sections.values()), exports)
