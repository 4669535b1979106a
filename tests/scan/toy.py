"""A study without physics, which notes what it solves and fails on request.

Run as a program, it takes its options as JSON, and each rank saves how its run ended.
"""

import json
import os
import signal
import sys
import time
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcclust.errors import ConvergenceError
from hpcclust.jobfile import job_from_text
from hpcclust.parallel import SOLO, world
from hpcclust.records import SECTOR, WHOLE_SECTOR, Records
from hpcclust.scan.driver import run_study
from hpcclust.scan.work import Task

TERMS = 10


def energy(U, N):
    """What a sector's ranks add up between them, in closed form."""
    return U * (N - 2) ** 2 - TERMS * (TERMS - 1) / 2


def expected(U, sectors=4):
    """The energy column, and the first of each row's fields."""
    return [min(energy(u, N) for N in range(sectors)) for u in U], [u + 1.0 for u in U]


@dataclass(frozen=True)
class Cost:
    """A task that can only be planned. A fraction `serial` of its time can't be shared."""

    alone: float
    most_ranks: int = 1
    bytes: int = 1
    serial: float = 0.0
    name: str = "a task"

    def seconds(self, ranks):
        return self.alone * (self.serial + (1 - self.serial) / ranks)

    def memory(self, ranks):
        return -(-self.bytes // ranks)

    def obstacle(self, ranks):
        return None


@dataclass(frozen=True)
class Sector(Task):
    study: "Toy"
    U: float
    N: int

    @property
    def name(self):
        return f"U={self.U:g} N={self.N}"

    @property
    def most_ranks(self):
        return 64 if self.name in self.study.large else 1

    def seconds(self, ranks):
        return (self.study.nap or 1e-3) * (1 + self.N) / ranks

    def memory(self, ranks):
        return self.study.large.get(self.name, 1) // ranks

    def remaining(self, known):
        return None if self.N in known.sectors(self.study.key(self.U))["N"] else self

    def solve(self, place):
        comm = place.comm
        self.study.misbehave(self.name, comm)
        time.sleep(self.study.nap)
        total = comm.allreduce(sum(range(comm.rank, TERMS, comm.size)))
        row = (0, self.N, WHOLE_SECTOR, self.U * (self.N - 2) ** 2 - total, 1e-12, b"toy")
        records = Records()
        records.add_sectors(self.study.key(self.U), np.array([row], SECTOR))
        self.study.note(self.name, place)
        return records


class Profile(Sector):
    """Needs all sectors of its model, so it belongs to a further round."""

    @property
    def name(self):
        return f"U={self.U:g} profile"

    def remaining(self, known):
        return None if self.name in known.arrays else self

    def solve(self, place):
        assert len(place.known.sectors(self.study.key(self.U))) == self.study.sectors
        self.study.note(self.name, place)
        return Records({self.name: self.U + np.arange(1.0, 3 + self.U)})


@dataclass
class Toy:
    """`large` gives the bytes of tasks that can be shared; `faults` what goes wrong in a task.

    A task in `waits` outlasts its estimate: it ends only once that many others are solved.
    """

    folder: Path
    U: list = field(default_factory=lambda: [1, 2])
    sectors: int = 4
    nap: float = 0.0
    large: dict = field(default_factory=dict)
    faults: dict = field(default_factory=dict)
    waits: dict = field(default_factory=dict)
    settings: str = ""

    def __post_init__(self):
        self.folder = Path(self.folder)
        self.job = job_from_text(f"L = 4\nU = {self.U}\n{self.settings}", command="run")

    def key(self, U):
        return json.dumps({"L": 4, "U": U, "tolerance": self.job.solver.tolerance})

    def points(self):
        return [point.parameters() for point in self.job.points]

    def tasks(self, *, sharded):
        return [Sector(self, p["U"], N) for p in self.points() for N in range(self.sectors)]

    def result_bytes(self):
        return 0

    def expected_tasks(self):
        return []

    def next_tasks(self, known):
        profiles = [Profile(self, point["U"], 0) for point in self.points()]
        return [task for task in profiles if task.remaining(known)]

    def rows(self, known):
        self.misbehave("rows", SOLO)
        return [
            point
            | {
                "energy": known.sectors(self.key(point["U"]))["energy"].min(),
                "profile": known.arrays[f"U={point['U']:g} profile"],
            }
            for point in self.points()
        ]

    def summary(self):
        return {"sectors": self.sectors * len(self.U)}

    def misbehave(self, name, comm):
        deadline, log = time.monotonic() + 60, self.folder / "solved.txt"
        while name in self.waits and (
            not log.exists() or log.read_text().count("\n") < self.waits[name]
        ):
            assert time.monotonic() < deadline, f"the other tasks waited for {name}"
            time.sleep(0.01)
        fault = self.faults.get(name, "")
        if fault == "unconverged":
            raise ConvergenceError(f"{name} did not converge")
        if fault == "error" or (fault == "one-sided" and comm.rank == 1):
            raise ZeroDivisionError(f"{name} broke")
        if fault.startswith("SIG"):
            os.kill(os.getpid(), signal.Signals[fault])
            time.sleep(60)

    def note(self, name, place):
        if place.comm.rank == 0:
            assert (place.comm is SOLO) == (place.comm.size == 1)
            with (self.folder / "solved.txt").open("a") as file:
                file.write(json.dumps([name, place.comm.size]) + "\n")


def solved(folder):
    """The names and group sizes of the tasks solved since the last look."""
    path = folder / "solved.txt"
    lines = path.read_text().splitlines() if path.exists() else []
    path.unlink(missing_ok=True)
    return [tuple(json.loads(line)) for line in lines]


def run(folder, *, output="out.h5", force=False, shard=None, command="run", comm=SOLO, **options):
    path = output and Path(folder) / output
    study = Toy(folder, **options)
    return run_study(study, command=command, comm=comm, output=path, force=force, shard=shard)


def broken_mpi_io(comm, *_):
    if os.environ["TOY_MPI_IO"] == "abort":
        comm.Abort(7)
    raise OSError("MPI-IO broke")


def main(options):
    from hpcclust.files import parallel_write
    from hpcclust.scan import dealer, worker

    worker._PATIENCE_SECONDS = options.pop("patience", worker._PATIENCE_SECONDS)
    comm = world()
    if "TOY_MPI_IO" in os.environ:
        parallel_write.fill_sectors = broken_mpi_io
    if comm.rank in options.pop("without_shared_memory", []):
        dealer._SHARED_MEMORY = str(Path(options["folder"], "absent"))
    if nodes := options.pop("nodes", None):
        dealer.same_node = lambda ranks: nullcontext(ranks.Split(nodes[ranks.rank]))
    try:
        outcome = run(comm=comm, **options).column("energy")
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    (Path(options["folder"]) / f"rank{comm.rank}.json").write_text(json.dumps(outcome))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
