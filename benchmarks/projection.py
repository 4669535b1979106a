"""What the scheduler's cost model foresees beyond one machine. Nothing is solved or measured."""

import time
from collections.abc import Sequence

from hpcclust.jobfile import read_job
from hpcclust.machine import spell_bytes
from hpcclust.model.charges import Charges
from hpcclust.scan.plan import plan
from hpcclust.scan.progress import spell_seconds
from hpcclust.scan.work import Study
from hpcclust.solvers import cost
from hpcclust.studies import study_for
from hpcclust.tasks.calculation import Calculation

MEMORY = 4 * 2**30
RANKS = (16, 256, 1024, 4096)
SCANS = (
    "L=4800 Nc=12 U=[2,4,6,8] filling=0.75",
    "L=480 Nc=16 U=4 filling=0.75",
    "L=180 Nc=18 U=4 filling=1",
    "L=200 Nc=20 U=4 filling=1",
)
BLOCKS = ((18, 1), (18, 16), (18, 256), (20, 1), (20, 256), (20, 4096))


def study_of(words: str) -> Study:
    return study_for("run", read_job(None, words.split(), command="run"))


def print_scans(scans: Sequence[str]) -> None:
    print(f"| `run` | {' | '.join(f'{ranks:,} ranks' for ranks in RANKS)} | planning |")
    print("|---" * (len(RANKS) + 2) + "|")
    for words in scans:
        cells, slowest = [], 0.0
        for ranks in RANKS:
            start = time.process_time()
            found = plan(study_of(words), ranks=ranks, memory=MEMORY)
            slowest = max(slowest, time.process_time() - start)
            cell = f"{spell_seconds(found['seconds'])}, {found['efficiency']:.0%}"
            cells.append(cell if found["fits"] else "doesn't fit")
        print(f"| `{words}` | {' | '.join(cells)} | {slowest:.1f} s |")


def print_blocks() -> None:
    print("| Nc | states in a block | ranks | memory a rank | a rank receives, each product |")
    print("|---" * 5 + "|")
    for Nc, ranks in BLOCKS:
        job = study_of(f"L={Nc} U=4 particles={Nc} basis=momentum").job
        calculation = Calculation(job.points[0].model, job.points[0].labels, job.solver)
        method = calculation.method(calculation.largest, 0, Charges(Nc, Nc // 2))
        sizes = spell_bytes(method.memory(1, ranks)), spell_bytes(int(method.traffic(ranks)))
        print(f"| {Nc} | {method.dimension:,} | {ranks:,} | {' | '.join(sizes)} |")


if __name__ == "__main__":
    print_scans(SCANS)
    print()
    print_blocks()
    print("\nIf 64 ranks share a card of 100 Gbit/s:\n")
    cost._BYTES_A_SECOND = 100e9 / 8 / 64
    print_scans(SCANS[3:])
