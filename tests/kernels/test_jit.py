"""The kernel loader: what it compiles, what it keeps, and how it copes with a bad cache."""

import os
import pwd
import subprocess
import sys
import tempfile
import weakref
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from dsync.base.arrays import I64_2D
from dsync.base.errors import DsyncError, UsageError
from dsync.kernels import cache as kernel_cache
from dsync.kernels import compiler, jit, notices, on_demand
from dsync.kernels.jit import bound, inline, kernel
from dsync.kernels.primitives import prefetch

PROGRAM = """
import sys
from callee import scale
from dsync.kernels.jit import kernel

@kernel
def twice(value: int) -> int:
    return scale(scale(value))

print(twice(5), "compiled" if "numba" in sys.modules else "loaded")
"""
CALLEE = """
from dsync.kernels.jit import kernel
FACTOR = {factor}

@kernel
def scale(value: int) -> int:
    return value * FACTOR
"""


class Pair(NamedTuple):
    values: I64_2D
    offset: int


@inline
def _shifted(value: int, offset: int) -> int:
    return value + offset


@kernel
def _total(pair: Pair) -> int:
    total = 0
    for row in range(len(pair.values)):
        prefetch(pair.values, row + (1 << 40))
        total += _shifted(pair.values[row, 1], pair.offset) + _shifted(1, -1)
    return total


def _fresh_square() -> jit.Kernel:
    """A kernel that this process has not loaded yet."""

    def square(value: int) -> int:
        return value * value

    return jit.Kernel(square)


@pytest.fixture
def cache(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setenv("DSYNC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compiles() -> bool:
    said = []
    with notices.on_compile(lambda: said.append(True)):
        assert _fresh_square()(12) == 144
    return bool(said)


def test_arrays_named_tuples_and_inlined_callees() -> None:
    assert _total(Pair(np.arange(6).reshape(3, 2), 10)) == 1 + 3 + 5 + 30


@kernel
def _added(pair: Pair, row: int, amount: int) -> int:
    pair.values[row, 0] += amount
    return pair.values[row, 0] + pair.offset


def test_a_bound_kernel_keeps_its_arrays_and_takes_new_integers() -> None:
    values = np.zeros((2, 1), np.int64)
    add, kept = bound(_added, Pair(values, 100)), weakref.ref(values)
    del values
    assert [add(0, 5), add(1, 7), add(0, -2)] == [105, 107, 103]
    assert kept().tolist() == [[3], [7]]
    with pytest.raises(ValueError):
        add(0)
    with pytest.raises(TypeError):
        add(0, 1.5)


def test_a_strided_array_is_refused() -> None:
    with pytest.raises(TypeError, match="contiguous"):
        _total(Pair(np.arange(12).reshape(3, 4)[:, ::2], 0))


def test_only_the_first_run_compiles_and_it_leaves_only_the_cache(cache: Path) -> None:
    assert compiles()
    assert not compiles()
    assert len(list(cache.iterdir())) == 1
    assert not list((cache.parent / "tmp").iterdir())


@pytest.mark.parametrize("kept", [slice(0), slice(10), slice(-1), slice(None, None, -1)])
def test_a_damaged_cache_is_rebuilt(cache: Path, kept: slice) -> None:
    assert compiles()
    [file] = cache.iterdir()
    file.write_bytes(file.read_bytes()[kept])
    assert compiles()
    assert not compiles()


def test_without_a_home_the_cache_goes_to_the_temporary_folder(cache: Path) -> None:
    cache.write_text("a file, so no folder can be made here even by root")
    assert compiles()
    assert not compiles()
    assert [path.name for path in (cache.parent / "tmp").iterdir()] == [
        f"dsync-cache-{os.getuid()}"
    ]


@pytest.mark.parametrize("has_home", [True, False])
def test_the_cache_never_goes_to_the_current_folder(
    cache: Path, monkeypatch: pytest.MonkeyPatch, has_home: bool
) -> None:
    monkeypatch.chdir(tempfile.mkdtemp(dir=cache.parent))
    monkeypatch.delenv("DSYNC_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setenv("HOME", str(cache))
    if not has_home:
        monkeypatch.delenv("HOME")
        monkeypatch.setattr(pwd, "getpwuid", {}.__getitem__)
    kernel_cache.write("name", b"code")
    assert kernel_cache.read("name") == b"code"
    assert (cache / ".cache/dsync/name").exists() == has_home
    assert not os.listdir()


def test_with_nowhere_to_write_every_run_compiles(
    cache: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    cache.touch()
    monkeypatch.setenv("TMPDIR", str(cache))
    assert compiles()
    assert compiles()


def test_code_is_not_taken_from_a_folder_that_others_can_write(cache: Path) -> None:
    kernel_cache.write("name", b"code")
    assert kernel_cache.read("name") == b"code"
    cache.chmod(0o777)
    assert kernel_cache.read("name") is None


def test_a_link_in_the_temporary_folder_is_not_followed(cache: Path) -> None:
    kernel_cache.write("name", b"code")
    elsewhere = cache.rename(cache.with_name("elsewhere"))
    (cache.parent / "tmp" / f"dsync-cache-{os.getuid()}").symlink_to(elsewhere)
    assert kernel_cache.read("name") is None


def test_translation_alone_gives_machine_code(cache: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """If a new numba breaks it, dsync still works, but this says that first runs got slower."""
    monkeypatch.setattr(compiler, "Compiler", None)
    assert compiles()
    assert not compiles()


def test_numba_s_own_pipeline_is_the_second_choice(
    cache: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(compiler._Translator, "compile_extra", None)
    assert compiles()
    assert not compiles()


def test_plain_compilation_is_the_last(cache: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(compiler, "translate", lambda *arguments: None)
    assert compiles()
    assert not cache.exists()


def test_without_numba_the_error_says_what_to_install(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(on_demand, "find_spec", lambda name: None)
    with pytest.raises(DsyncError, match="pip install numba"):
        compiles()


def test_a_wrong_setting_is_named(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("DSYNC_KERNELS", "avx")
    with pytest.raises(UsageError, match="DSYNC_KERNELS must be shipped, baseline, avx2, "):
        compiles()


def test_three_first_runs_at_once_then_a_warm_one_then_a_changed_callee(cache: Path) -> None:
    folder = cache.parent
    (folder / "program.py").write_text(PROGRAM)

    def start() -> subprocess.Popen[str]:
        command = [sys.executable, "-B", "program.py"]
        return subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)

    (folder / "callee.py").write_text(CALLEE.format(factor=3))
    for run in [start() for _ in range(3)]:
        assert run.communicate()[0].startswith("45 ")
    assert len(list(cache.iterdir())) == 1
    assert start().communicate()[0] == "45 loaded\n"
    (folder / "callee.py").write_text(CALLEE.format(factor=10))
    assert start().communicate()[0] == "500 compiled\n"
