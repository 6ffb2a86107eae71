"""Compiling ahead of time, on a few small kernels, and loading the result."""

import os
import sys

import numpy as np
import pytest

from building import compiling, trial, variants
from dsync.base.arrays import I64
from dsync.base.errors import DsyncError
from dsync.codes import bits, fingerprint, polynomials
from dsync.kernels import notices, shipped
from dsync.kernels.jit import kernel
from dsync.kernels.processor import host

KERNELS = [bits.mix, fingerprint._join_all]
LARGE = np.arange(1 << 18)


@kernel
def _look_up(values: I64) -> int:
    return LARGE[values[0]]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Stands in for the folder that a wheel ships."""
    monkeypatch.setattr(shipped, "FOLDER", str(tmp_path))
    monkeypatch.setenv(shipped.SETTING, "shipped")
    for each in KERNELS:
        monkeypatch.setattr(each, "_entry", None)
    return tmp_path


def check_kernels():
    field = fingerprint.field(27, 7)
    product = polynomials.multiply(12345, field.shift(99), field.modulus)
    assert fingerprint.join(field, np.array([12345, 678]), 99).tolist() == [product ^ 678]
    assert bits.mix(1) == 0x5692161D100B05E5


@pytest.mark.parametrize("links", [True, False], ids=["library", "object files"])
def test_what_is_built_runs(links, folder, monkeypatch):
    if not links:
        monkeypatch.setattr(variants, "MACHINES", {})
    compiling.compile_into(folder, KERNELS, host().triple)
    assert (os.listdir(folder) == [shipped.LIBRARY]) == (links and sys.platform == "linux")
    check_kernels()


def test_a_mac_gets_object_files(folder):
    compiling.compile_into(folder, KERNELS[:1], "arm64-apple-darwin23.0.0")
    starts = {path.name: path.read_bytes()[:4] for path in folder.iterdir()}
    names = "dsync.best_variant.o", "dsync.codes.bits.mix.baseline.o"
    assert starts == dict.fromkeys(names, bytes.fromhex("cffaedfe"))


def test_a_kernel_that_cannot_stand_alone_fails_the_build(folder):
    with pytest.raises(RuntimeError, match="_look_up needs numba at run time"):
        compiling.compile_into(folder, [_look_up], host().triple)


def test_a_kernel_that_was_left_out_is_an_error_if_compiling_is_forbidden(folder):
    compiling.compile_into(folder, KERNELS[:1], host().triple)
    with pytest.raises(DsyncError, match=r"no ready code for dsync\.codes\.fingerprint\._join_all"):
        check_kernels()


def test_the_trial_notices_wrong_results(folder, monkeypatch):
    monkeypatch.setattr(trial.dsync, "patch", lambda old, delta: trial.dsync.sign(old))
    monkeypatch.setattr(shipped, "address_of", lambda name: None)
    with pytest.raises(RuntimeError, match="wrong results"):
        trial.try_out(folder)


def test_a_library_that_does_not_load_counts_as_none(folder, monkeypatch):
    (folder / shipped.LIBRARY).write_text("for another system")
    monkeypatch.delenv(shipped.SETTING)
    monkeypatch.setenv("DSYNC_CACHE_DIR", str(folder / "cache"))
    monkeypatch.setenv("TMPDIR", str(folder))
    said = []
    with notices.on_compile(lambda: said.append(True)):
        check_kernels()
    assert said
