"""Compiles kernels for each variant of an architecture, on all cores."""

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

import llvmlite.binding as llvm

from building import variants
from building.elf.library import shared_library
from building.workers import spread
from dsync.base.machine import memory_bytes, usable_threads
from dsync.kernels import shipped
from dsync.kernels.assembler import assemble
from dsync.kernels.compiler import translate
from dsync.kernels.definition import Definition
from dsync.kernels.forms import Form
from dsync.kernels.processor import Processor

WORKER_BYTES = 400 << 20
Objects = dict[str, bytes]
"""Object files, by the one function that each exports."""


def compile_into(folder: Path, kernels: Sequence[Definition], triple: str) -> None:
    processors = variants.processors(triple)
    baseline = processors["baseline"]
    chooser = shipped.BEST_VARIANT
    objects = {chooser: _assemble(variants.chooser(triple), chooser, baseline)}
    # The longest go first, so that no core is left with one at the end.
    names = [kernel.name for kernel in sorted(kernels, key=_size, reverse=True)]
    workers = min(usable_threads(), memory_bytes() // WORKER_BYTES, len(names))
    for compiled in spread(partial(_compile, processors), names, workers):
        objects |= compiled
    if baseline.for_library:
        code = [objects[symbol] for symbol in sorted(objects)]
        (folder / shipped.LIBRARY).write_bytes(shared_library(code))
    else:
        for symbol, each in objects.items():
            (folder / f"{symbol}.o").write_bytes(each)


def _size(target: Definition) -> int:
    callees = (value for _, value in target.globals_used() if isinstance(value, Definition))
    return len(target.function.__code__.co_code) + sum(map(_size, callees))


def _compile(processors: dict[str, Processor], name: str) -> Objects:
    module, _, function = name.rpartition(".")
    kernel = getattr(import_module(module), function)
    text = translate(kernel, Form(kernel), name)
    if text is None:
        raise RuntimeError(f"numba cannot translate {name}")
    return {
        f"{name}.{variant}": _assemble(text, name, processor, f".{variant}")
        for variant, processor in processors.items()
    }


def _assemble(text: str, name: str, processor: Processor, suffix: str = "") -> bytes:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    llvm.initialize_native_asmparser()
    code = assemble(text, name, processor, suffix)
    if code is None:
        raise RuntimeError(f"{name} needs numba at run time: it allocates, or has a large constant")
    return code
