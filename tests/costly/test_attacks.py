"""Each attack is refused or handled by the command, under caps on its memory and its CPU time."""

import resource
import subprocess
from contextlib import suppress
from pathlib import Path
from unittest import mock

import pytest
from costly.catalogue import ATTACKS
from golden.cases import CASES

import dsync
from dsync.base.spans import total
from dsync.matching import search

SIZE_BYTES = 1 << 18
# Several times what any attack takes here with bounds checks, and with a kernel left to compile.
CAPS = {resource.RLIMIT_CPU: 20, resource.RLIMIT_DATA: 640 << 20, resource.RLIMIT_CORE: 0}


@pytest.fixture(scope="module", autouse=True)
def compiled_kernels() -> None:
    """The golden exchanges fill the cache, so that compiling does not count towards the caps."""
    for case in CASES:
        (old, new), messages = case.pair, case.messages
        for name, data in messages.items():
            number, kind = name.split(".")
            if kind == "delta":
                with suppress(dsync.AnotherPassNeeded):
                    dsync.patch(old, data, state=messages.get(f"{number}.state"))
            elif kind != "state":
                dsync.delta(data, new)


def _cap() -> None:
    for limit, most in CAPS.items():
        resource.setrlimit(limit, (most, most))


@pytest.mark.parametrize("name", ATTACKS)
def test_an_attack_stays_under_the_caps(name: str, tmp_path: Path) -> None:
    attack = ATTACKS[name](SIZE_BYTES)
    command = attack.lay_out(tmp_path)
    done = subprocess.run(command, cwd=tmp_path, preexec_fn=_cap, capture_output=True, text=True)
    assert done.returncode == attack.status, done.stderr
    assert attack.said in done.stderr
    assert (tmp_path / "out").exists() == (attack.status == 0)


def test_a_search_stops_where_too_much_matches_by_chance(monkeypatch: pytest.MonkeyPatch) -> None:
    files = ATTACKS["handshake_of_crowded_pivots"](SIZE_BYTES).files
    monkeypatch.setattr(search, "scan", scan := mock.Mock(wraps=search.scan))
    monkeypatch.setattr(search, "_MOST_CHANCE_HITS", 1000)
    dsync.delta(files["message"], files["new"])
    assert [total(call.args[2]) for call in scan.call_args_list] == [1000]
