"""A kernel takes what it declares and nothing else, and Python calls nothing but kernels."""

import ast
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages
from typing import NamedTuple

import numpy as np
import pytest

import dsync
from building.catalogue import kernels
from dsync.base.arrays import I64_2D, U8
from dsync.kernels.definition import Definition
from dsync.kernels.forms import Form
from dsync.kernels.jit import Kernel, kernel, routine

TABLE = np.zeros((2, 3), np.int64)


class Pair(NamedTuple):
    table: I64_2D
    offset: int


@kernel
def _takes(pair: Pair, data: U8) -> None: ...


def test_arguments_become_words():
    data, form = np.zeros(5, np.uint8), Form(_takes)
    words = [TABLE.ctypes.data, 2, 3, 7, data.ctypes.data, 5]
    assert form.words((Pair(TABLE, np.int32(7)), data)) == words
    text = "Pair(array_at(w[0],(w[1],w[2],),np.int64),w[3]),array_at(w[4],(w[5],),np.uint8)"
    assert form.source() == (text, {"Pair": Pair})


@pytest.mark.parametrize(
    "table", [TABLE.ravel(), TABLE.astype(np.int32), TABLE.astype(">i8"), TABLE.T, TABLE.tolist()]
)
def test_any_other_array_is_refused(table):
    with pytest.raises(TypeError, match=r"pair\.table must be a C-contiguous 2-D array of int64"):
        Form(_takes).words((Pair(table, 0), np.zeros(5, np.uint8)))


def test_so_is_a_missing_argument():
    with pytest.raises(ValueError):
        Form(_takes).words((Pair(TABLE, 0),))


def no_annotation(value) -> int: ...
def a_float(value: float) -> int: ...
def either(value: U8 | I64_2D) -> int: ...
def any_array(value: np.ndarray) -> int: ...
def no_result(value: int): ...
def two_results(value: int) -> tuple[int, int]: ...


@pytest.mark.parametrize(
    "function", [no_annotation, a_float, either, any_array, no_result, two_results]
)
def test_a_kernel_must_declare_one_form(function):
    with pytest.raises(TypeError, match=f"{function.__name__}.* must be declared"):
        kernel(function)(1)


def test_python_cannot_call_a_routine():
    with pytest.raises(TypeError, match="declare it a @kernel"):
        routine(a_float)(1)


def test_all_of_dsync_s_kernels_are_declared():
    assert all(Form(each).source()[0] for each in kernels())


def test_no_python_in_dsync_calls_a_routine():
    """It would fail only when it ran, which may be rarely."""
    named = {}
    for module in (import_module(each.name) for each in walk_packages(dsync.__path__, "dsync.")):
        for statement in ast.parse(Path(module.__file__).read_text()).body:
            if not isinstance(getattr(module, getattr(statement, "name", ""), None), Definition):
                for node in ast.walk(statement):
                    if isinstance(value := _meaning(node, module), Definition):
                        named[f"{module.__name__}:{node.lineno}"] = value
    assert len(named) > 50
    assert not [place for place, value in named.items() if not isinstance(value, Kernel)]


def _meaning(node, module):
    if isinstance(node, ast.Call):
        match node.func:
            case ast.Name(name):
                return getattr(module, name, None)
            case ast.Attribute(ast.Name(owner), name):
                return getattr(getattr(module, owner, None), name, None)
    return None
