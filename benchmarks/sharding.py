"""How well one point spreads over four shards.

    python -m benchmarks.sharding ["KEY=VALUE ..." ...]

The shards run one after the other, and their CPU times are taken, start-up included. A round lasts
as long as its slowest shard and its merge. The second table leaves out start-up and merging, which
take a few seconds a round whatever the job: it times the tasks of one run, and splits them.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.projection import study_of
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.scan.shard_rounds import round_tasks
from hpcclust.scan.shards import split_tasks
from hpcclust.scan.work import Workplace

SHARDS = 4
JOBS = [
    "L=inf Nc=14 U=4 filling=0.75",
    "L=inf Nc=14 U=4 filling=0.75 t2=-0.2",
]
SPLIT_JOBS = [
    "L=inf Nc=12 U=4 filling=0.75",
    "L=inf Nc=12 U=4 filling=0.75 observables=momentum_distribution",
    "L=inf lattice=square Nc=10 U=4 filling=0.8 accuracy=1e-4",
]


def run(folder: str, *words: str) -> tuple[float, float | None]:
    """The CPU time, and the energy if there is one yet."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "hpcclust", *words, "--json"]
    variables = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        raise SystemExit(done.stderr)
    rows = json.loads(done.stdout or "[]")
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, rows[0]["energy"] if rows else None


def in_shards(job: list[str]) -> tuple[int, float, float, float]:
    """The number of rounds, the time that they last, that of all their work, and the energy."""
    rounds, lasting, work, energy = 0, 0.0, 0.0, None
    with tempfile.TemporaryDirectory() as folder:
        while energy is None:
            words = "run", *job, "-o", "out.h5"
            shards = [run(folder, *words, f"--shard={i}/{SHARDS}")[0] for i in range(SHARDS)]
            parts = [part.name for part in Path(folder).glob("out.shard-*.h5")]
            merge, energy = run(folder, "merge", *parts, "-o", "out.h5")
            rounds, lasting = rounds + 1, lasting + max(shards) + merge
            work += sum(shards) + merge
            print(f"round {rounds}:", *(f"{s:.1f}" for s in [*shards, merge]), file=sys.stderr)
    return rounds, lasting, work, energy


def solving_alone(job: str) -> tuple[int, float, float]:
    """The number of rounds, the CPU time of their slowest shards' tasks, and that of all tasks."""
    study, place, rounds = study_of(job), Workplace(SOLO, 1, Records()), []
    while tasks := round_tasks(study, place.known):
        rounds.append([])
        for share in split_tasks(tasks, SHARDS):
            start = time.process_time()
            for task in share:
                place.known.update(task.solve(place))
            rounds[-1].append(time.process_time() - start)
    return len(rounds), sum(map(max, rounds)), sum(map(sum, rounds))


def print_splits() -> None:
    solving_alone("L=inf Nc=10 U=3")  # loads the libraries
    print("| `run` | its tasks | rounds | they last |\n|---|---|---|---|")
    for job in SPLIT_JOBS:
        rounds, lasting, whole = solving_alone(job)
        print(f"| `{job}` | {whole:.0f} s | {rounds} | {lasting / whole:.0%} |", flush=True)


def main() -> None:
    print("| `run` | one run | rounds | they last | all their work |\n|---|---|---|---|---|")
    run(".", "run", "L=12", "U=4")  # fills Numba's cache
    for job in sys.argv[1:] or JOBS:
        whole, wanted = run(".", "run", *job.split())
        rounds, lasting, work, energy = in_shards([*job.split(), "--rounds"])
        if wanted is None or not abs(energy - wanted) <= 1e-10:
            raise SystemExit(f"the energies disagree: {energy!r}, against {wanted!r}")
        shares = f"{lasting / whole:.0%} | {work / whole:.0%}"
        print(f"| `{job}` | {whole:.0f} s | {rounds} | {shares} |", flush=True)


if __name__ == "__main__":
    main()
    print()
    print_splits()
