"""`sync --sqlite` as a whole."""

import random
import threading

import pytest
from database_support import (
    audit,
    connect,
    each_journal,
    make_bank,
    pay,
    paying,
    payments_in,
)
from remote_support import sync
from user_support import attempt

# Each sync over a link starts a server, so most of the twenty are on this machine.
MODES = [
    "local",
    "metered",
    "local",
    "metered",
    "push",
    "local",
    "metered",
    "local",
    "local",
    "pull",
]


@each_journal
def test_twenty_syncs_under_constant_writes(journal):
    make_bank("src.db", journal)
    with paying("src.db") as committed:
        for mode in MODES * 2:
            fewest = len(committed)
            assert not sync(mode, "src.db", "dst.db", sqlite=True).warnings
            assert fewest <= payments_in("dst.db") <= len(committed) + 1
    assert payments_in("dst.db") > 0


@each_journal
def test_a_busy_reader_sees_only_whole_states(journal):
    make_bank("src.db", journal)
    sync("local", "src.db", "dst.db", sqlite=True)
    seen, stop, rng = [], threading.Event(), random.Random(0)

    def read() -> None:
        with connect("dst.db") as reader:
            while not stop.is_set():
                seen.append(audit(reader))
            seen.append(audit(reader))

    thread = threading.Thread(target=read)
    thread.start()
    try:
        with connect("src.db") as bank:
            for _ in range(5):
                for _ in range(20):
                    pay(bank, rng)
                sync("local", "src.db", "dst.db", sqlite=True)
    finally:
        stop.set()
        thread.join()
    assert seen == sorted(seen) and seen[-1] == 100 and not any(count % 20 for count in seen)


@pytest.mark.parametrize("mode", ["local", "metered"])
@pytest.mark.parametrize("journals", [("wal", "wal"), ("wal", "delete"), ("delete", "wal")])
def test_a_second_sync_finds_it_unchanged(mode, journals):
    make_bank("src.db", journals[0], 3)
    make_bank("dst.db", journals[1])
    outcomes = [sync(mode, "src.db", "dst.db", sqlite=True).outcome for _ in range(2)]
    assert outcomes == ["updated", "unchanged"]


def test_a_payment_costs_less_than_one_of_the_pages_that_it_changes():
    make_bank("src.db", "wal", 1)
    make_bank("dst.db", "wal")
    result = sync("metered", "src.db", "dst.db", sqlite=True)
    assert result.sent_bytes + result.received_bytes < 4096 and payments_in("dst.db") == 1


def test_the_warning_names_the_option_that_ends_it():
    make_bank("src.db", "wal")
    with connect("src.db") as bank:
        pay(bank, random.Random(0))
        assert not attempt("sync", "--sqlite", "src.db", "dst.db").err
        assert payments_in("dst.db") == 1
        assert "'dsync sync --sqlite'" in attempt("sync", "src.db", "plain.db").err
