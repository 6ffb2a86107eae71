"""Fuzzes the parsers of dsync's messages, with bounds checks, until a trial fails."""

import argparse
import os
import time
from collections import Counter

os.environ["NUMBA_BOUNDSCHECK"] = "1"

from fuzz.runs import run
from fuzz.targets import TARGETS

_TRIALS_A_SEED = 500


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--minutes", type=float, default=10, help="for each parser")
    parser.add_argument("--seed", type=int, default=int(time.time()))
    options = parser.parse_args()
    for target in options.only:
        print(f"{target}, from seed {options.seed}: ", end="", flush=True)
        outcomes, seed = Counter(), options.seed
        end, cpu_seconds = time.monotonic() + 60 * options.minutes, time.process_time()
        while time.monotonic() < end:
            try:
                outcomes += run(target, _TRIALS_A_SEED, seed)
            except Exception as error:
                error.add_note(f"Repeat it with --only {target} --seed {seed}")
                raise
            seed += 1
        counts = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
        print(f"{counts}, in {time.process_time() - cpu_seconds:.0f} s of CPU time")


if __name__ == "__main__":
    main()
