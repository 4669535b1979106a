"""The Python functions. Each imports what it needs when called, so importing hpcclust is quick."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast

from hpcclust.errors import InputError
from hpcclust.keywords import (
    AllKeys,
    BetheKeys,
    DmrgKeys,
    File,
    LatticeKeys,
    LevelsKeys,
    RunKeys,
    StateKeys,
    takes,
)
from hpcclust.launch import (
    Request,
    is_job_file,
    launch,
    planned,
    protect_inputs,
    read_once,
    towards_limit,
)
from hpcclust.parallel import Comm, world
from hpcclust.results import Results, Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hpcclust.studies.state import GroundState

Limits = tuple[float | None, float | None]


@takes(RunKeys)
def solve(*, comm: Comm | None = None, **keys: Unpack[RunKeys]) -> Row:
    """Solve one point, and return its row. No file is written.

    Args:
        comm: The MPI ranks that share the work, as in `run`.
    """
    if (count := len(read_once(_request("run", None, keys), _ranks(comm)).points)) != 1:
        raise InputError(f"solve takes one point, not {count}. hpcclust.run scans lists")
    return _solved("run", None, keys, comm, None, False, None)[0]


@takes(RunKeys)
def run(
    job: File | None = None,
    *,
    output: File | None = None,
    force: bool = False,
    progress: bool | None = None,
    comm: Comm | None = None,
    **keys: Unpack[RunKeys],
) -> Results:
    """Compute the energy per site and the observables, with one row for each point.

    A key that is given a list or an array is scanned.

    Args:
        job: A job file. Keywords override its keys. Without one, they are the whole job.
        output: The result file, by default named after the job file. What it holds already is not
            solved again. With neither a job file nor an output, nothing is written.
        force: Replace an output that holds other points.
        progress: Show progress on standard error. By default, that is done only in a notebook.
        comm: The MPI ranks that share the work, by default all that mpirun started. Each makes
            this same call, and gets the results.
    """
    return _solved("run", job, keys, comm, output, force, progress)


@takes(LevelsKeys)
def levels(
    job: File | None = None,
    *,
    output: File | None = None,
    force: bool = False,
    progress: bool | None = None,
    comm: Comm | None = None,
    **keys: Unpack[LevelsKeys],
) -> Results:
    """List the lowest levels of the exact lattice, at fixed numbers of up and down spins.

    There are `count` rows for each total momentum, sorted by energy. These energies are totals,
    not per site. The other arguments are those of `run`.
    """
    return _solved("levels", job, keys, comm, output, force, progress)


@takes(BetheKeys)
def bethe(
    job: File | None = None,
    *,
    output: File | None = None,
    force: bool = False,
    progress: bool | None = None,
    comm: Comm | None = None,
    **keys: Unpack[BetheKeys],
) -> Results:
    """Compute the infinite chain's exact energy per site, by the Bethe ansatz.

    The other arguments are those of `run`.
    """
    return _solved("bethe", job, keys, comm, output, force, progress)


@takes(DmrgKeys)
def dmrg(
    job: File | None = None,
    *,
    output: File | None = None,
    force: bool = False,
    progress: bool | None = None,
    comm: Comm | None = None,
    **keys: Unpack[DmrgKeys],
) -> Results:
    """Compute a chain's energy per site by DMRG, with an error bar.

    The other arguments are those of `run`.
    """
    return _solved("dmrg", job, keys, comm, output, force, progress)


@takes(StateKeys)
def ground_state(*, K: int | str | tuple[int, ...] = 0, **keys: Unpack[StateKeys]) -> "GroundState":
    """Find the ground state as a vector, with its basis and its Hamiltonian.

    It is half filled unless `up` and `down`, `particles` or `filling` say otherwise. One rank
    finds it alone.

    Args:
        K: If you give Nc, the index of a momentum. The supercluster that holds it is solved, and
            `up`, `down` and `particles` count the particles in that supercluster.
    """
    from hpcclust.studies.state import find_ground_state

    return find_ground_state(_given(keys), K)


@takes(AllKeys)
def plan(
    job: File | None = None,
    *,
    command: Literal["run", "levels", "dmrg"] | None = None,
    ranks: int | None = None,
    shard: tuple[int, int] | None = None,
    **keys: Unpack[AllKeys],
) -> Row:
    """Estimate what a job would cost, without solving it.

    The row has the job's sizes, its rough wall time in `seconds`, its peak `memory` in bytes per
    rank, and whether it `fits` in memory.

    Args:
        job: A job file, as in `run`.
        command: What to plan. By default run, or levels if Nc = L and one of its keys is given.
        ranks: How many MPI ranks to plan for. By default, those that are running.
        shard: (I, N) plans only part I, counted from 0, of N parts of the job.
    """
    if command not in (None, "run", "levels", "dmrg"):
        raise InputError(f"command must be run, levels or dmrg, not {command!r}")
    if shard and not 0 <= shard[0] < shard[1]:
        raise InputError(f"shard must be (I, N) with I from 0 to N-1, not {shard}")
    request = _request(command or "", job, keys)
    return planned(request, world().size if ranks is None else ranks, shard)


@takes(LatticeKeys)
def clusters(job: File | None = None, **keys: Unpack[LatticeKeys]) -> Results:
    """List the shapes of Nc cells that tile L, best first. A plain Nc in a job picks the first."""
    from hpcclust.jobfile import job_settings
    from hpcclust.jobfile.previews import cluster_rows

    return Results(cluster_rows(job_settings(_path(job), (), "run", keys)[0]))


def load(path: File) -> Results:
    """Read the rows of a result file, whichever command wrote it."""
    from hpcclust.files.resultfile import read_results

    return Results(read_results(Path(path)))


def compare(results: Results | File, reference: Results | File) -> Results:
    """Add the columns `reference`, `error` and `relative_error` to a run's rows.

    Rows that the reference lacks are left out, with a warning.

    Args:
        results: The run, or its file.
        reference: Other results, their file, or "published" for the square lattice's published
            energies.
    """
    from hpcclust.report.compare import compare

    comparison = compare(_loaded(results), _loaded(reference))
    _warn([*(f"no reference for {name}" for name in comparison.unmatched), *comparison.warnings])
    return comparison.results


@takes(RunKeys)
def extrapolate(
    results: Results | File | None = None,
    *,
    output: File | None = None,
    force: bool = False,
    progress: bool | None = None,
    comm: Comm | None = None,
    **keys: Unpack[RunKeys],
) -> Results:
    """Estimate the values at infinite Nc, with error bars, from three or more cluster sizes.

    Given a job, it first solves the clusters, as `run` does with the same arguments. By default,
    L is then "inf", and Nc is all useful clusters of up to 8 sites. What can't be extrapolated is
    left out, with a warning.

    Args:
        results: A run or its file; or a job file, whose name ends in .toml.
        output: The result file of a job's clusters. To keep the limits, `save` them.
    """
    from hpcclust.extrapolation.extrapolate import extrapolate

    file = None if results is None or isinstance(results, Results | Row) else Path(results)
    if results is None or (file and is_job_file(file)):
        from hpcclust.scan.collective import on_root
        from hpcclust.scan.progress import in_notebook

        request = on_root(_ranks(comm), lambda: towards_limit(_request("run", file, keys)))
        shown = in_notebook() if progress is None else progress
        run = launch(request, _ranks(comm), output=_path(output), force=force, progress=shown)
    elif given := [*_given(keys), *(["output"] if output else [])]:
        raise InputError(f"{given[0]} belongs to a job, but these results are solved already")
    else:
        run = _loaded(results)
    extrapolation = extrapolate(cast(Results, run))
    _warn(f"not extrapolated: {case}" for case in extrapolation.refused)
    return extrapolation.results


def plot(
    results: Results | Row | File,
    output: File | None = None,
    *,
    x: str | None = None,
    y: str | Sequence[str] | None = None,
    z: str | None = None,
    curves: str | Sequence[str] | None = None,
    panels: str | Sequence[str] | None = None,
    logx: bool = False,
    logy: bool = False,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    title: str | None = None,
    reference: Results | File | None = None,
    reference_label: str | None = None,
    limit: bool = False,
    **where: Any,
) -> "Figure":
    """Draw any results, and return the Matplotlib figure.

    Args:
        results: What to draw, or its file.
        output: Also write it to this .png, .pdf or .svg file.
        x: The column along the x axis. By default, the scanned parameter.
        y: The column to draw, or several. By default an error, an observable or the energy.
        z: A column to draw in colour, as a phase diagram over the scanned parameters x and y.
        curves: A curve for each value of these columns. By default, of Nc.
        panels: A panel for each value of these columns.
        logx: A logarithmic x axis.
        logy: A logarithmic y axis, or colour scale.
        xlim: The ends of the x axis. None leaves one open.
        ylim: The ends of the y axis.
        title: By default, the parameters that all rows share.
        reference: Results to draw as a dashed line, wherever they have the same point.
        reference_label: That line's name in the legend.
        limit: Draw a run's clusters as they approach the limit that `extrapolate` finds.
        **where: Draw only the rows with these values, as in U=4 or Nc=[2, 4]. With omega=0, a
            spectrum is drawn over the zone at that frequency.
    """
    from hpcclust.report.plot import plot

    files = [
        Path(f) for f in (results, reference) if f is not None and not isinstance(f, Results | Row)
    ]
    if output is not None:
        protect_inputs(Path(output), files)
    return plot(
        _loaded(results),
        _path(output),
        x=x,
        y=_listed(y or ""),
        z=z,
        curves=_listed(curves or ""),
        panels=_listed(panels or ""),
        where={name: _listed(value) for name, value in where.items()},
        logx=logx,
        logy=logy,
        xlim=xlim,
        ylim=ylim,
        title=title,
        reference=None if reference is None else _loaded(reference),
        reference_label=reference_label,
        limit=limit,
    )


@takes(LatticeKeys)
def plot_lattice(
    job: File | None = None,
    output: File | None = None,
    *,
    title: str | None = None,
    **keys: Unpack[LatticeKeys],
) -> "Figure":
    """Draw a job's lattice and cluster, the cluster's momenta, and the bands of its hoppings.

    Args:
        job: A job file, as in `run`.
        output: Also write it to this .png, .pdf or .svg file.
        title: A title above the figure.
    """
    from hpcclust.jobfile import job_settings
    from hpcclust.report.plot import plot_lattice

    return plot_lattice(job_settings(_path(job), (), "run", keys)[0], _path(output), title)


def _solved(
    command: str,
    job: File | None,
    keys: Mapping[str, Any],
    comm: Comm | None,
    output: File | None,
    force: bool,
    progress: bool | None,
) -> Results:
    from hpcclust.scan.progress import in_notebook

    request, shown = _request(command, job, keys), in_notebook() if progress is None else progress
    results = launch(request, _ranks(comm), output=_path(output), force=force, progress=shown)
    return cast(Results, results)


def _request(command: str, job: File | None, keys: Mapping[str, Any]) -> Request:
    return Request(command, _path(job), keywords=_given(keys))


def _given(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _path(file: File | None) -> Path | None:
    return None if file is None else Path(file)


def _ranks(comm: Comm | None) -> Comm:
    return world() if comm is None else comm


def _loaded(results: Results | Row | File) -> Results:
    from hpcclust.report.published import reference_results

    if isinstance(results, Row):
        return Results([results])
    return results if isinstance(results, Results) else reference_results(Path(results))


def _listed(value: Any) -> str:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    return ",".join(map(str, value)) if is_list else str(value)


def _warn(messages: Iterable[str]) -> None:
    if text := "\n".join(messages):
        warnings.warn(text, stacklevel=3)
