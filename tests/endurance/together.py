"""Further seeds of tests/test_together.py, for as long as you like: `make test-together`."""

import argparse
import io
import itertools
import sys
import time
import warnings
from collections import Counter
from contextlib import redirect_stderr

from tests.random_jobs import random_job
from tests.together import faults_of


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--most-orbitals", type=int, default=6, help="of a supercluster")
    parser.add_argument("--released", action="store_true", help="draw only the keys of release 0.2")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    warnings.filterwarnings("error", category=RuntimeWarning, module="hpcclust")

    end, tally, failures = time.monotonic() + 60 * options.minutes, Counter(), {}
    for seed in itertools.count(options.first_seed):
        job = random_job(seed, released=options.released, most_orbitals=options.most_orbitals)
        try:
            with redirect_stderr(io.StringIO()):  # the notes for users
                faults = faults_of(job, tally)
        except Exception as error:
            faults = [("crash", repr(error))]
        if faults:
            failures[seed] = faults[0][0]
            print(f"seed {seed}: " + "; ".join(" ".join(fault) for fault in faults))
            print(f"    hpcclust.run(**{job!r})", flush=True)
        if time.monotonic() > end:
            break

    print(f"\nSeeds {options.first_seed} to {seed}: {len(failures)} jobs failed")
    for what, count in sorted(tally.items()):
        print(f"{count:8} {what}")
    for kind, count in Counter(failures.values()).most_common():
        print(f"{count:8} failed first in: {kind}")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
