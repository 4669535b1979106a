"""The Python functions. Each imports what it needs when called, so importing hpcclust is quick."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any, Literal, cast

from hpcclust.errors import InputError
from hpcclust.launch import Request, launch, read_once
from hpcclust.parallel import Comm, world
from hpcclust.results import Results, Row

File = str | PathLike[str]
# A number on a ring; text such as "8x8" or "1/2x1/2" on a box.
ByAxis = float | Fraction | str
Backend = Literal["auto", "slepc", "scipy"]
Basis = Literal["auto", "momentum", "site"]
Matrix = Literal["auto", "assembled", "shell"]


def solve(
    *,
    L: ByAxis,
    U: float | None = None,
    Nc: int | str | None = None,
    step: ByAxis | None = None,
    filling: float | Fraction | str | None = None,
    mu: float | None = None,
    particles: int | None = None,
    T: float | None = None,
    t: float | None = None,
    t2: float | None = None,
    twist: ByAxis | None = None,
    V: float | None = None,
    beta: ByAxis | None = None,
    phi: float | str | None = None,
    extra_waves: Sequence[Mapping[str, ByAxis]] | None = None,
    observables: Sequence[str] | None = None,
    omega: Sequence[float] | Mapping[str, float] | None = None,
    eta: float | None = None,
    backend: Backend | None = None,
    basis: Basis | None = None,
    matrix: Matrix | None = None,
    symmetries: bool | None = None,
    tolerance: float | None = None,
    memory: str | None = None,
    samples: int | None = None,
    seed: int | None = None,
    comm: Comm | None = None,
) -> Row:
    """Solve one point, and write no file. The keywords are a job's; None is the job's default.

    Every rank of `comm` (by default, all that mpirun started) makes this call and gets the row.
    """
    request = Request("run", keywords=_job_keys(locals()))
    if (count := len(read_once(request, _ranks(comm)).points)) != 1:
        raise InputError(f"solve takes one point, not {count}. hpcclust.run scans lists")
    return _results(request, comm)[0]


def levels(
    *,
    L: int | str,
    up: int | None = None,
    down: int | None = None,
    momentum: int | str | None = None,
    count: int | Literal["all"] | None = None,
    comm: Comm | None = None,
    **keys: Any,
) -> Results:
    """The lowest `count` levels in each momentum block of one sector, ascending. Writes no file.

    `keys` are the model's and the solver's keywords, as in `solve`. Energies are totals.
    """
    return _results(Request("levels", keywords=_job_keys(locals())), comm)


def run(
    job: File | None = None,
    *,
    output: File | None = None,
    force: bool = False,
    progress: bool = False,
    comm: Comm | None = None,
    **keys: Any,
) -> Results:
    """Run a job as `hpcclust run` does. `keys` override the file, or stand for it; lists scan.

    The results are saved in `output`, by default the job file's name with .h5 in the current
    folder, and what that file holds already is not solved again.
    """
    request = Request("run", _path(job), keywords=_job_keys(keys))
    return _results(request, comm, output=_path(output), force=force, progress=progress)


def load(path: File) -> Results:
    """The rows of a result file of any command."""
    from hpcclust.files.resultfile import read_results

    return read_results(Path(path))


def _job_keys(arguments: Mapping[str, Any]) -> dict[str, Any]:
    keys = {**arguments, **arguments.get("keys", {}), "keys": None, "comm": None}
    return {key: value for key, value in keys.items() if value is not None}


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)


def _ranks(comm: Comm | None) -> Comm:
    return world() if comm is None else comm


def _results(request: Request, comm: Comm | None, **options: Any) -> Results:
    return cast(Results, launch(request, _ranks(comm), **options))
