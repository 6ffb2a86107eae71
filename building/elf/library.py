"""Joins object files, resolves their references, and tells the loader about the rest."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from building.elf import structures as elf
from building.elf.image import NUMBERS, Image
from building.elf.objects import Relocation, Section, Symbol, read_object
from building.elf.relocations import MACHINES, Machine
from building.elf.tables import hash_table, string_table

_CODE_BYTES = 4
_DYNAMIC_ENTRIES = 9


def shared_library(codes: Iterable[bytes]) -> bytes:
    """The object files may call the C library, which the process has loaded, but not each other."""
    objects = [read_object(code) for code in codes]
    [number] = {each.machine for each in objects}
    machine = MACHINES[number]
    sections = [section for each in objects for section in each.sections]
    sections += _stubs(sections, machine)
    sections += _slots(sections, machine)
    pointers = [(s, r) for s in sections for r in s.relocations if r.kind == machine.absolute]
    imports = {each.symbol.name: each.symbol for _, each in pointers if not each.symbol.section}
    symbols = [*imports.values(), *(symbol for each in objects for symbol in each.exports)]
    names = [symbol.name for symbol in symbols]
    strings, starts = string_table(names)

    tables = {
        ".hash": hash_table(names),
        ".dynsym": bytes(elf.SYMBOL.size * (len(symbols) + 1)),
        ".dynstr": strings,
        ".rela.dyn": bytes(elf.RELOCATION.size * len(pointers)),
        ".dynamic": bytes(elf.DYNAMIC_ENTRY.size * _DYNAMIC_ENTRIES),
    }
    parts = {name: [Section(name, 0, 1, data)] for name, data in tables.items()}
    for section in sections:
        parts.setdefault(_part_for(section, machine), []).append(section)
    image = Image(parts, machine.page_bytes)
    for section in sections:
        _relocate(image, section, machine)
    for name, records in (
        (".dynsym", _symbol_records(image, symbols, starts)),
        (".rela.dyn", _pointer_records(image, pointers, names, machine)),
        (".dynamic", _dynamic_records(image)),
    ):
        image.write(image.spans[name].start, b"".join(records))
    return image.finished(number)


def _stubs(sections: Sequence[Section], machine: Machine) -> list[Section]:
    """Sends each call of the C library to a stub."""

    def stub(kind: int, symbol: Symbol) -> Section | None:
        if kind not in machine.calls or symbol.section:
            return None
        jump = [Relocation(o, k, symbol, a) for o, k, a in machine.stub_relocations]
        return Section(".plt", elf.SHF_EXECINSTR, 16, machine.stub, jump)

    return _redirect(sections, stub)


def _slots(sections: Sequence[Section], machine: Machine) -> list[Section]:
    """Gives each symbol whose address is loaded from memory a place there."""

    def slot(kind: int, symbol: Symbol) -> Section | None:
        if kind not in machine.through_slot:
            return None
        pointer = [Relocation(0, machine.absolute, symbol, 0)]
        return Section(".got", elf.SHF_WRITE, 8, bytes(elf.ADDRESS.size), pointer)

    return _redirect(sections, slot)


def _redirect(
    sections: Sequence[Section], go_between: Callable[[int, Symbol], Section | None]
) -> list[Section]:
    """Points each relocation that needs a go-between at it. A symbol gets only one."""
    made: dict[Symbol, Section] = {}
    for section in sections:
        for at, each in enumerate(section.relocations):
            if between := go_between(each.kind, each.symbol):
                start = Symbol("", made.setdefault(each.symbol, between), 0, 0)
                section.relocations[at] = each._replace(symbol=start)
    return list(made.values())


def _part_for(section: Section, machine: Machine) -> str:
    if section.flags & elf.SHF_WRITE:
        return ".data.rel.ro"
    if any(each.kind == machine.absolute for each in section.relocations):
        raise elf.LinkingError(f"section {section.name} is not position-independent")
    return ".text" if section.flags & elf.SHF_EXECINSTR else ".rodata"


def _address(image: Image, symbol: Symbol) -> int:
    if not symbol.section:
        raise elf.LinkingError(f"{symbol.name} is referred to as if it were in the library")
    return image.addresses[symbol.section] + symbol.offset


def _relocate(image: Image, section: Section, machine: Machine) -> None:
    for offset, kind, symbol, addend in section.relocations:
        if kind == machine.absolute:
            continue
        if kind not in machine.patches:
            raise elf.LinkingError(f"relocation {kind} of {machine.name} is not supported")
        place = image.addresses[section] + offset
        code = int.from_bytes(image.data[place : place + _CODE_BYTES], "little")
        code = machine.patches[kind](code, place, _address(image, symbol) + addend)
        image.write(place, code.to_bytes(_CODE_BYTES, "little"))


def _symbol_records(image: Image, symbols: list[Symbol], starts: dict[str, int]) -> Iterator[bytes]:
    yield bytes(elf.SYMBOL.size)
    for symbol in symbols:
        place = (NUMBERS[".text"], _address(image, symbol)) if symbol.section else (0, 0)
        kind = elf.STB_GLOBAL << 4 | elf.STT_FUNC
        yield elf.SYMBOL.pack(starts[symbol.name], kind, 0, *place, symbol.size)


def _pointer_records(
    image: Image, pointers: list[tuple[Section, Relocation]], names: list[str], machine: Machine
) -> Iterator[bytes]:
    for section, (offset, kind, symbol, addend) in pointers:
        place = image.addresses[section] + offset
        if symbol.section:
            yield elf.RELOCATION.pack(place, machine.relative, 0, _address(image, symbol) + addend)
        else:
            yield elf.RELOCATION.pack(place, kind, names.index(symbol.name) + 1, addend)


def _dynamic_records(image: Image) -> Iterator[bytes]:
    spans = image.spans
    entries = {
        elf.DT_HASH: spans[".hash"].start,
        elf.DT_SYMTAB: spans[".dynsym"].start,
        elf.DT_SYMENT: elf.SYMBOL.size,
        elf.DT_STRTAB: spans[".dynstr"].start,
        elf.DT_STRSZ: len(spans[".dynstr"]),
        elf.DT_RELA: spans[".rela.dyn"].start,
        elf.DT_RELASZ: len(spans[".rela.dyn"]),
        elf.DT_RELAENT: elf.RELOCATION.size,
        elf.DT_NULL: 0,
    }
    assert len(entries) == _DYNAMIC_ENTRIES
    return (elf.DYNAMIC_ENTRY.pack(*entry) for entry in entries.items())
