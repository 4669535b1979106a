"""From a study to its results, in four steps: plan, solve, reduce, write."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from hpcclust.errors import InputError
from hpcclust.files.hdf5 import Header
from hpcclust.files.tables import plain_results
from hpcclust.parallel import Comm
from hpcclust.records import Records
from hpcclust.results import Results
from hpcclust.scan.cache import borrowed_records
from hpcclust.scan.collective import on_root, together
from hpcclust.scan.rounds import plan_round, solve_round
from hpcclust.scan.run import Run, open_run
from hpcclust.scan.shard_rounds import current_round, merged_records, round_tasks
from hpcclust.scan.shards import listed_tasks, shard_path, share_of
from hpcclust.scan.work import Study, Task


def run_study(
    study: Study,
    *,
    command: str,
    comm: Comm,
    output: Path | None,
    force: bool = False,
    shard: tuple[int, int] | None = None,
    rounds: bool = False,
    progress: bool = True,
) -> Results | None:
    """Collective: solve what `output` and its journals lack, and give every rank the results.

    A shard gives None, and writes its records to `shard_path(output, *shard)`. With `rounds`, it
    solves its share of the current round. Without, it solves its share of all that may be needed.
    """
    opened = partial(open_run, study, comm=comm, force=force, progress=progress)
    if shard is None:
        if rounds:
            raise InputError("--rounds is for shards: give --shard I/N too")
        with opened(Header(command, study.job.text, comm.size), path=output) as run:
            solve_all(run, partial(listed_tasks, study, None), later=study.expected_tasks)
            return write_results(run)
    if output is None:
        raise InputError("a shard needs an output to be named after: give a job file, or -o")
    number = on_root(comm, lambda: current_round(output, command)) if rounds else None
    header = Header(command, study.job.text, comm.size, shard, round=number)
    with opened(header, path=shard_path(output, *shard)) as run:
        solve = _solve_share_of_round if rounds else _solve_share_of_job
        records = solve(run, command, output, shard)
        assert run.output
        run.output.write(Results([]), records)
    return None


def solve_all(
    run: Run, first: Callable[[], Sequence[Task]], later: Callable[[], Sequence[Task]] = list
) -> None:
    """Collective: solve the `first` tasks, and all that follow from them.

    One round's records may call for another, such as observables in the lowest sectors. The job is
    refused at once if the tasks that are expected `later` don't fit.
    """
    solve_round(run, plan_round(run, first, later))
    while (plan := plan_round(run, lambda: run.study.next_tasks(run.known))).tasks:
        solve_round(run, plan)


def write_results(run: Run) -> Results:
    """Collective: turn the records into rows, and write both if the run has an output."""
    rows = on_root(run.comm, lambda: plain_results(run.study.rows(run.known)))
    results = Results(rows, job=run.study.job.text)
    if run.output:
        run.output.write(results, run.known)
    return results


def _solve_share_of_job(run: Run, command: str, output: Path, shard: tuple[int, int]) -> Records:
    tasks = together(run.comm, partial(listed_tasks, run.study, shard))
    run.known.update(on_root(run.comm, lambda: borrowed_records(run.study, command, output, tasks)))
    solve_round(run, plan_round(run, lambda: tasks))
    return run.known


def _solve_share_of_round(run: Run, command: str, output: Path, shard: tuple[int, int]) -> Records:
    """Gives the records that the merge doesn't have yet."""
    study, own = run.study, Records()
    own.update(run.known)
    merged = on_root(run.comm, lambda: merged_records(study, command, output))
    # The shard's own records must not change the round, which is the same for all shards.
    tasks = together(run.comm, lambda: share_of(round_tasks(study, merged), shard))
    run.known.update(merged)
    run.known.update(own)
    if shard[1] == 1:  # it has nobody to wait for
        solve_all(run, lambda: tasks, later=study.expected_tasks)
        return run.known
    own.update(solve_round(run, plan_round(run, lambda: tasks, later=study.expected_tasks)))
    return own
