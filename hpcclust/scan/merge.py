"""Joining the shards of a job into the result of an unsharded run."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

from hpcclust._version import VERSION
from hpcclust.errors import InputError
from hpcclust.files.claim import journal_folder
from hpcclust.files.destination import Destination
from hpcclust.files.formats import cache_path, hdf5_path
from hpcclust.files.hdf5 import Header, read_cache, read_header
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.results import Results
from hpcclust.scan.driver import solve_all, write_results
from hpcclust.scan.progress import spell_seconds, tell
from hpcclust.scan.rounds import plan_round, solve_round
from hpcclust.scan.run import Run, open_run
from hpcclust.scan.schedule import cost
from hpcclust.scan.shard_rounds import (
    AnotherRound,
    current_round,
    likely_tasks,
    mark_merged,
    round_tasks,
)
from hpcclust.scan.shards import is_of_job, shard_path, split_tasks
from hpcclust.scan.work import Study, Task, unsolved

_MOST_NAMES = 20
# A round costs a wait in the queue, so a merge solves small ones itself: up to this share of what a
# shard does in all rounds, this many seconds, and tasks of this many bytes.
_OWN_SHARE, _OWN_SECONDS, _OWN_BYTES = 0.1, 120.0, 1 << 30


def merge(
    parts: Sequence[Path],
    output: Path,
    make_study: Callable[[str, str], Study],
    *,
    force: bool = False,
) -> Results:
    """Write the result of an unsharded run to `output`, from its shards' files in any order.

    `make_study` gets a command and a job's text. Shards from another version of hpcclust may lack
    tasks that this version needs, and those are solved here.

    Raises AnotherRound if the shards take the job a round at a time, and it has more for them.
    """
    # A pattern may match both a shard's CSV and the HDF5 file beside it.
    beside = {hdf5_path(path) for path in parts if hdf5_path(path) != path}
    shards = [(path, *_shard_header(path)) for path in sorted(parts) if path not in beside]
    if not shards:
        raise InputError("there is nothing to merge: name the shards' files")
    # The job that most of the parts are of is taken to be the one that was meant.
    votes = Counter((header.command, header.job, count) for _, header, _, count in shards)
    command, text, count = votes.most_common(1)[0][0]
    study = make_study(command, text)
    ours: dict[int, list[Path]] = {}
    foreign = []
    for path, header, index, its_count in shards:
        if its_count == count and is_of_job(header, study.job, command):
            ours.setdefault(index, []).append(path)
        else:
            foreign.append(path)
    _check_set(ours, foreign, count)
    paths = [ours[index][0] for index in range(count)]
    records, rounds = Records(), {}
    for path in paths:
        header, _, held = read_cache(path)
        records.update(held)
        rounds[path] = header.round
    opened = partial(
        open_run, study, Header(command, text), SOLO, output, force=force, progress=True
    )
    if any(rounds.values()):
        with opened() as run:
            _merge_round(run, command, output, rounds, records)
            return write_results(run)
    other_versions = sorted({header.versions["hpcclust"] for _, header, _, _ in shards} - {VERSION})
    if not other_versions:
        _check_finished(study, paths, records)
    with opened() as run:
        run.known.update(records)
        missing = unsolved(study.tasks(sharded=False), run.known) if other_versions else []
        if missing:
            tell(
                f"shards of hpcclust {' and '.join(other_versions)} lack {len(missing)} of the "
                f"tasks that version {VERSION} needs, so the merge solves them"
            )
        solve_all(run, lambda: missing)
        return write_results(run)


def _merge_round(
    run: Run, command: str, output: Path, rounds: dict[Path, int | None], records: Records
) -> None:
    """Take in a round's `records`, solve the rounds that are quick, and hand on any other.

    `rounds` has the shards' files in order, each with the round that it solved.
    """
    study, count, number = run.study, len(rounds), current_round(output, command)
    given = round_tasks(study, run.known)
    run.known.update(records)
    if not (tasks := round_tasks(study, run.known)):
        return
    _check_round(rounds, output, number)
    # Nodes that round differently may never agree on what is left, so the merge has the last word.
    if _seconds(unsolved(given, run.known)) >= _seconds(given):
        solve_round(run, plan_round(run, partial(list, tasks)))
        tasks = round_tasks(study, run.known)
    spare = min(max(_OWN_SHARE * _seconds(likely_tasks(study)) / count, 1.0), _OWN_SECONDS)
    room = min(run.memory, _OWN_BYTES)
    while tasks and _seconds(tasks) <= spare and all(task.memory(1) <= room for task in tasks):
        spare -= _seconds(tasks)
        solve_round(run, plan_round(run, partial(list, tasks)))
        tasks = round_tasks(study, run.known)
    if tasks:
        # Only now, so that a merge that is stopped earlier can start again from the same round.
        assert run.journal
        records.arrays = {name: run.known.arrays[name] for name in records.arrays}
        run.journal.add(records)
        run.journal.save()
        mark_merged(output, command, number, count)
        for index, share in enumerate(split_tasks(tasks, count)):
            header = Header(command, study.job.text, shard=(index, count), round=number + 1)
            _renew(shard_path(output, index, count), None if share else header)
        raise AnotherRound(
            f"round {number} is merged, and {output} needs another, of about "
            f"{spell_seconds(_seconds(tasks))} on one rank: run the shards and the merge again"
        )


def _seconds(tasks: Sequence[Task]) -> float:
    return sum(cost(task, 1) for task in tasks)


def _renew(part: Path, empty: Header | None) -> None:
    """Remove a merged shard's file. One with no task in the next round is finished at once."""
    for path in (part, cache_path(part)):
        path.unlink(missing_ok=True)
    if empty:
        with closing(Destination(part, empty.command)) as destination:
            destination.draft(empty, Results([]), Records())
            destination.publish()


def _check_round(rounds: dict[Path, int | None], output: Path, number: int) -> None:
    for index, path in enumerate(rounds):
        usual = shard_path(output, index, len(rounds))
        if cache_path(path).resolve() != cache_path(usual).resolve():
            raise InputError(
                f"{path} is not {usual}, so the next round wouldn't find this merge's results. "
                "Give the shards and the merge the same -o, and leave the files where they are"
            )
    if stale := [str(path) for path, its in rounds.items() if (its or 1) != number]:
        raise InputError(
            f"{output} is at round {number}, and these shards are of another: "
            f"{_listing(stale, len(stale))}. Run them again, with --rounds"
        )


def _shard_header(path: Path) -> tuple[Header, int, int]:
    if path.is_dir() and path.suffix == ".journal":
        raise InputError(f"{path} holds the checkpoints of an unfinished shard: run it again")
    header = read_header(path)
    if header.shard is None:
        raise InputError(f"{path} is a whole result, not a shard: leave it out")
    return header, *header.shard


def _check_set(ours: dict[int, list[Path]], foreign: list[Path], count: int) -> None:
    """Refuse shards that are `foreign`, repeated or missing. `ours` has the paths by index."""
    index, (sample, *_) = next(iter(ours.items()))
    problems = []
    if foreign:
        names = _listing(map(str, foreign), len(foreign))
        problems.append(f"shards of another job, or of another split, than {sample}: {names}")
    if twins := [" and ".join(map(str, paths)) for paths in ours.values() if len(paths) > 1]:
        problems.append(f"duplicate shards: {_listing(twins, len(twins))}")
    if len(ours) < count:
        missing = (_missing(sample, index, i, count) for i in range(count) if i not in ours)
        problems.append(f"missing shards: {_listing(missing, count - len(ours))}")
    if problems:
        raise InputError(f"can't merge, because of {'; and '.join(problems)}")


def _missing(sample: Path, sample_index: int, index: int, count: int) -> str:
    """A missing shard as I/N, with its file's name if that follows from the shard `sample`."""
    before, usual, after = sample.name.rpartition(f".shard-{sample_index}-of-{count}")
    if not usual:
        return f"{index}/{count}"
    path = sample.with_name(f"{before}.shard-{index}-of-{count}{after}")
    unfinished = not path.exists() and journal_folder(path).exists()
    return f"{index}/{count} ({path}{', unfinished' if unfinished else ''})"


def _listing(names: Iterable[str], count: int) -> str:
    more = f" and {count - _MOST_NAMES} more" if count > _MOST_NAMES else ""
    return ", ".join(islice(names, _MOST_NAMES)) + more


def _check_finished(study: Study, paths: list[Path], records: Records) -> None:
    for path, tasks in zip(paths, split_tasks(study.tasks(sharded=True), len(paths)), strict=True):
        if left := unsolved(tasks, records):
            raise InputError(f"{path} is unfinished: it lacks {left[0].name}. Run that shard again")
