"""What crosses the wire between the three hosts of scripts/hosts.sh. Needs root.

    python -m benchmarks.network

Bytes are counted by the kernel, with TCP's headers. The cost of a slow link is counted in *trips*:
the extra wall time with a long delay, divided by the delay from one host to another.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import hpcclust
from benchmarks.processes import ROOT
from hpcclust.jobfile import read_job
from hpcclust.model.charges import Charges
from hpcclust.parallel import world
from hpcclust.scan import worker
from hpcclust.solvers.resuming import Polling
from hpcclust.tasks.calculation import Calculation

BLOCKS = ((12, 3), (14, 2), (14, 3))  # sites and ranks
SCANS = (30, 900)  # tasks
DELAY_MS = 25  # of each of the two wires between two hosts
PRODUCTS = 8


def received() -> int:
    lines = Path("/proc/self/net/dev").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.split()[0] == "eth0:")


def block_keys(sites: int) -> dict[str, Any]:
    return {"L": sites, "U": 4, "up": sites // 2, "down": sites // 2, "basis": "momentum"}


def measure_products(sites: int) -> None:
    """On each rank: the bytes and the seconds from the start of a product to that of the next."""
    step, marks, comm = Polling.step, [], world()

    def marked(*arguments: Any) -> None:
        marks.append((received(), time.monotonic()))
        if len(marks) > 3 + PRODUCTS:
            each = np.mean(comm.allgather(np.median(np.diff(marks[3:], axis=0), axis=0)), axis=0)
            if comm.rank == 0:
                print(json.dumps(each.tolist()))
            raise SystemExit
        step(*arguments)

    worker._LONG_SECONDS = 0  # so that the block is polled, as a long one is
    Polling.step = marked  # type: ignore[method-assign,assignment]
    hpcclust.levels(**block_keys(sites), momentum=1, output=Path(sys.argv[3], "out.h5"))


def measure_scan(tasks: int) -> None:
    """On each rank: the seconds of a scan of tiny models, from its start to its file."""
    for count in (3, tasks):  # the first opens the connections
        start, output = time.monotonic(), Path(sys.argv[3], f"{count}.h5")
        hpcclust.run(L=4, Nc=2, U=np.linspace(1, 8, count), output=output)
    if world().rank == 0:
        print(time.monotonic() - start)


def on_hosts(ranks: int, what: str, size: int, delay: int = 0) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        program = [sys.executable, "-m", "benchmarks.network", what, str(size), folder]
        command = [str(ROOT / "scripts/hosts.sh"), "mpirun", "-n", str(ranks), *program]
        variables = os.environ | {"OMP_NUM_THREADS": "1", "DELAY_MS": str(delay or "")}
        return json.loads(subprocess.check_output(command, cwd=ROOT, env=variables, timeout=300))


def trips(delayed: float, prompt: float) -> str:
    return f"{(delayed - prompt) / (2e-3 * DELAY_MS):.0f}"


def main() -> None:
    print("| sites | hosts | a rank receives, each product | `plan` assumes |\n|---|---|---|---|")
    for sites, ranks in BLOCKS:
        job = read_job(None, keywords=block_keys(sites))
        calculation = Calculation(job.points[0].model, job.points[0].labels, job.solver)
        method = calculation.method(calculation.largest, 0, Charges(sites, sites // 2))
        sizes = on_hosts(ranks, "products", sites)[0], method.traffic(ranks)
        print(f"| {sites} | {ranks} |", *(f"{size / 1e3:,.0f} kB |" for size in sizes), flush=True)
    print("\n| on 3 hosts | no delay | delayed | trips |\n|---|---|---|---|")
    cases = {"a product on 12 sites": ("products", 12)}
    cases |= {f"a scan of {tasks} tasks": ("scan", tasks) for tasks in SCANS}
    for name, case in cases.items():
        prompt, delayed = (np.ravel(on_hosts(3, *case, delay))[-1] for delay in (0, DELAY_MS))
        print(
            f"| {name} | {prompt:.2f} s | {delayed:.2f} s | {trips(delayed, prompt)} |", flush=True
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        {"products": measure_products, "scan": measure_scan}[sys.argv[1]](int(sys.argv[2]))
    else:
        main()
