"""A wheel has every kernel for every kind of processor, and they all give the same messages."""

import sys
from pathlib import Path

import pytest
from golden.cases import CASES
from golden.refresh import record
from system_support import only_if
from user_support import NEW, OLD
from wheel_support import IS_WHEEL, IS_X86_LINUX, emulated

import dsync
from building.catalogue import kernels
from building.variants import processors
from dsync.kernels import shipped
from dsync.kernels.processor import host

LIBRARY = Path(shipped.FOLDER, shipped.LIBRARY)
RDIFF_KINDS = dsync.RdiffOptions(), dsync.RdiffOptions(hash="md4", rollsum="rollsum")
CHOOSING = f"""
import ctypes, sys
print(getattr(ctypes.CDLL(sys.argv[1]), "{shipped.BEST_VARIANT}")())
"""
EXCHANGING = """
import dsync
signature = dsync.sign("old", "sig")
dsync.delta("sig", "new", "delta")
dsync.patch("old", "delta", "out")
"""


@only_if(IS_WHEEL)
def test_every_kernel_is_there_for_every_variant():
    symbols = [f"{each.name}.{name}" for each in kernels() for name in processors(host().triple)]
    assert len(symbols) > 50
    assert not [symbol for symbol in symbols if not shipped._find(symbol)]


@only_if(IS_WHEEL)
def test_every_variant_gives_the_same_messages(monkeypatch):
    def messages(variant):
        monkeypatch.setenv(shipped.SETTING, variant)
        for each in kernels():
            monkeypatch.setattr(each, "_entry", None)
        signatures = [dsync.sign(OLD, rdiff=kind).data for kind in RDIFF_KINDS]
        deltas = [dsync.delta(signature, NEW).data for signature in signatures]
        return [*map(record, CASES), *signatures, *deltas]

    first, *others = map(messages, shipped.VARIANTS)
    assert all(other == first for other in others)


@only_if(IS_WHEEL and IS_X86_LINUX)
def test_the_best_code_is_chosen_unless_the_setting_names_another(monkeypatch):
    name, level = "dsync.codes.bits.mix", host().has("avx2", "pclmul")
    level += host().has("avx512bw", "avx512vbmi2", "vpclmulqdq")
    for most, choice in (*enumerate(shipped.VARIANTS), (2, "shipped"), (2, "")):
        monkeypatch.setenv(shipped.SETTING, choice)
        wanted = shipped.VARIANTS[min(most, level)]
        assert shipped.address_of(name) == shipped._find(f"{name}.{wanted}")


@only_if(IS_WHEEL and IS_X86_LINUX)
@pytest.mark.parametrize(
    ("cpu", "variant"),
    [
        ("qemu64", "baseline"),
        ("IvyBridge", "baseline"),
        ("Haswell,-pclmulqdq", "baseline"),
        ("Haswell,-xsave", "baseline"),
        ("Haswell,-bmi2", "baseline"),
        ("Haswell", "avx2"),
    ],
)
def test_an_older_processor_is_known_for_what_it_is(cpu, variant):
    done = emulated("x86_64", "-cpu", cpu, sys.executable, "-S", "-c", CHOOSING, LIBRARY)
    assert done.stdout == f"{shipped.VARIANTS.index(variant)}\n", done.stderr


@only_if(IS_WHEEL and IS_X86_LINUX)
@pytest.mark.parametrize("cpu", ["Nehalem", "Haswell"])
def test_an_older_processor_gives_the_same_messages(cpu, pair, monkeypatch):
    monkeypatch.delenv("OPENBLAS_CORETYPE", raising=False)  # It would be for the real processor.
    done = emulated("x86_64", "-cpu", cpu, sys.executable, "-c", EXCHANGING)
    assert not done.returncode, done.stderr
    assert (pair / "sig").read_bytes() == dsync.sign("old").data
    assert (pair / "delta").read_bytes() == dsync.delta("sig", "new").data
    assert (pair / "out").read_bytes() == NEW
