"""From a study to its results, in four steps: plan, solve, reduce, write."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from hpcclust.errors import InputError
from hpcclust.files.hdf5 import Header
from hpcclust.files.tables import plain_results
from hpcclust.parallel import Comm
from hpcclust.results import Results
from hpcclust.scan.cache import borrowed_records
from hpcclust.scan.collective import on_root, together
from hpcclust.scan.rounds import Round, plan_round, solve_round
from hpcclust.scan.run import Run, open_run
from hpcclust.scan.shards import listed_tasks, shard_path
from hpcclust.scan.work import Study, Task


def run_study(
    study: Study,
    *,
    command: str,
    comm: Comm,
    output: Path | None,
    force: bool = False,
    shard: tuple[int, int] | None = None,
    progress: bool = True,
) -> Results | None:
    """Collective: solve what `output` and its journals lack, and give every rank the results.

    A shard gives None, and writes its records to `shard_path(output, *shard)`.
    """
    header = Header(command, study.job.text, comm.size, shard)
    if shard is None:
        with open_run(study, header, comm, output, force=force, progress=progress) as run:
            return complete(run, partial(listed_tasks, study, None))
    if output is None:
        raise InputError("a shard needs an output to be named after: give a job file, or -o")
    tasks = together(comm, partial(listed_tasks, study, shard))
    path = shard_path(output, *shard)
    with open_run(study, header, comm, path, force=force, progress=progress) as run:
        run.known.update(on_root(run.comm, lambda: borrowed_records(study, command, output, tasks)))
        solve_round(run, plan_round(run, lambda: tasks))
        _write(run, Results([]))
    return None


def complete(run: Run, first_tasks: Callable[[], Sequence[Task]]) -> Results:
    """Collective: solve these tasks and all that follow from them, and write the results."""
    plan = plan_round(run, first_tasks, later=run.study.expected_tasks)
    _solve(run, plan)
    results = Results(_reduce(run), job=run.study.job.text)
    _write(run, results)
    return results


def _solve(run: Run, plan: Round) -> None:
    """One round's records may call for another, such as observables in the lowest sectors."""
    solve_round(run, plan)
    while (plan := plan_round(run, lambda: run.study.next_tasks(run.known))).tasks:
        solve_round(run, plan)


def _reduce(run: Run) -> Results:
    return on_root(run.comm, lambda: Results(plain_results(run.study.rows(run.known))))


def _write(run: Run, results: Results) -> None:
    if run.output:
        run.output.write(results, run.known)
