"""`doctor`: which libraries were found, and whether they work together."""

import importlib
import importlib.util
import json
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from typing import Literal

from hpcclust.cli import checks
from hpcclust.extras import install_command
from hpcclust.mpi_environment import starting_alone
from hpcclust.parallel import Comm


@dataclass(frozen=True, slots=True)
class Part:
    """A library that `doctor` looks for.

    Attributes:
        module: The name under which Python imports it.
        check: A small computation with it, which gives its version and a description, or raises.
        without: What is lost if it is missing; None if hpcclust can't do without it.
    """

    name: str
    module: str
    check: Callable[[Comm], tuple[str, str]]
    without: str | None = None


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of the report. Only an optional part can be "missing"."""

    name: str
    status: Literal["ok", "missing", "broken"]
    version: str | None
    detail: str


_WITHOUT_SLEPC = "SciPy's ARPACK stands in, and ranks can't share a block"
# BLAS comes late, so that it lists the copy that each of the others has loaded.
PARTS = (
    Part("MPI", "mpi4py", checks.mpi, "runs use one rank"),
    Part("PETSc", "petsc4py", checks.petsc, _WITHOUT_SLEPC),
    Part("SLEPc", "slepc4py", checks.slepc, _WITHOUT_SLEPC),
    Part("HDF5", "h5py", checks.hdf5),
    Part("Numba", "numba", checks.numba),
    Part("BLAS", "scipy", checks.blas),
    Part("TeNPy", "tenpy", checks.tenpy, "there is no dmrg"),
    Part("Matplotlib", "matplotlib", checks.matplotlib, "there is no plot"),
)


def doctor(comm: Comm, *, as_json: bool) -> int:
    """Check each part on every rank. The exit status is 1 if any is broken."""
    findings = []
    for part in PARTS:
        # The name goes out first, so that a library that crashes the process is plain to see.
        if comm.rank == 0 and not as_json:
            print(f"{part.name:<11}", end="", flush=True)
        findings.append(finding := _examine(part, comm))
        if comm.rank == 0 and not as_json:
            print(f"{finding.status:<8}{finding.version or '-':<9} {finding.detail}", flush=True)
    broken = [finding.name for finding in findings if finding.status == "broken"]
    if comm.rank == 0:
        rows = json.dumps([asdict(finding) for finding in findings], indent=1)
        print(rows if as_json else _verdict(broken, comm.size), flush=True)
    comm.Barrier()  # a launcher kills every rank once one has failed
    return 1 if broken else 0


def _examine(part: Part, comm: Comm) -> Finding:
    # The ranks agree after each stage, so that none enters a collective check alone.
    for stage in (_find, _load, _check):
        everyone = comm.allgather(_attempt(stage, part, comm))
        troubled = [rank for rank, found in enumerate(everyone) if found and found.status != "ok"]
        if len(troubled) == comm.size:
            return everyone[0]
        if troubled:
            detail = f"on rank {troubled[0]}: {everyone[troubled[0]].detail}"
            return Finding(part.name, "broken", None, detail)
    return everyone[0]


def _attempt(
    stage: Callable[[Part, Comm], Finding | None], part: Part, comm: Comm
) -> Finding | None:
    try:
        with starting_alone() if comm.size == 1 else nullcontext():
            return stage(part, comm)
    except Exception as error:
        return Finding(part.name, "broken", None, " ".join(str(error).split()) or repr(error))


def _find(part: Part, _: Comm) -> Finding | None:
    if importlib.util.find_spec(part.module):
        return None
    cure = install_command(part.module)
    if part.without is None:
        return Finding(part.name, "broken", None, f"{part.module} is not installed: {cure}")
    return Finding(part.name, "missing", None, f"{part.without}. To add it: {cure}")


def _load(part: Part, _: Comm) -> None:
    importlib.import_module(part.module)
    if part.module in ("petsc4py", "slepc4py"):
        checks.started_petsc()
    checks.one_mpi_library()


def _check(part: Part, comm: Comm) -> Finding:
    return Finding(part.name, "ok", *part.check(comm))


def _verdict(broken: list[str], ranks: int) -> str:
    if broken:
        return f"Broken: {', '.join(broken)}."
    return f"What was found works together, on {ranks} rank{'s' * (ranks > 1)}."
