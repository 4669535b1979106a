"""This checkout beside the last release, which is taken from the git history.

Each job must give the same energies to 1e-8. `python -m benchmarks.baseline NAME` runs a part.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import ROOT, Timing, chosen_names, timed

COMMIT = "2679a94"
JOBS = {
    "ring": "run L=14 U=4",
    "twists": "run L=240 Nc=12 U=4 filling=0.75",
    "infinite": "run L=inf Nc=12 U=4 filling=0.85",
    "square": "run L=24x24 Nc=4x3 U=4 filling=0.875",
    "scan": "run L=48 Nc=12 filling=0.75 U={start=1,stop=8,num=40}",
    "block": "levels L=16 U=4 up=8 down=8 momentum=8",
    "strong": "run L=48 Nc=12 U=12 t2=-0.3 filling=0.9",
    "warm": "run L=16 Nc=8 U=4 T=0.5 observables=double_occupancy",
    "structure": "run L=24 Nc=12 U=4 observables=[momentum_distribution,spin_structure]",
    "tiny": "run L=480000 Nc=4 U=4",
    "points": "run L=8 Nc=2 U={start=1,stop=8,num=5000}",
    "start": "run L=48 Nc=2 U=4",
}


def run_in(folder: Path, words: str) -> Timing:
    """Python takes the package from the folder that it starts in."""
    return timed([sys.executable, "-m", "hpcclust", *words.split(), "--json"], folder=folder)


def energies(timing: Timing) -> list[float]:
    return [row["energy"] for row in json.loads(timing.output)]


def row(old: Path, words: str) -> str:
    first, before, last = (run_in(folder, words) for folder in (ROOT, old, ROOT))
    worst = max(abs(a - b) for a, b in zip(energies(first), energies(before), strict=True))
    if not worst <= 1e-8:
        raise SystemExit(f"{words}: the energies differ by {worst:.0e}")
    # One run on each side of the baseline's, in case the machine's pace drifts.
    now = Timing((first.seconds + last.seconds) / 2, last.mebibytes, "")
    return f"| `{words}` | {now} | {before} | {before.seconds / now.seconds:.1f} |"


def main() -> None:
    names = chosen_names("benchmarks.baseline", __doc__, JOBS)
    archive = subprocess.run(["git", "archive", COMMIT, "hpcclust"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        raise SystemExit(f"this needs a git clone that has commit {COMMIT}")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for each in (Path(folder), ROOT):
            run_in(each, "run L=10 U=4")  # fills the caches
        print("| work | now | last release | times as fast |\n|---|---|---|---|")
        for name in names:
            print(row(Path(folder), JOBS[name]), flush=True)


if __name__ == "__main__":
    main()
