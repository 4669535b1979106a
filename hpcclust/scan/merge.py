"""Joining the shards of a job into the result of an unsharded run."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from pathlib import Path

from hpcclust._version import VERSION
from hpcclust.errors import InputError
from hpcclust.files.claim import journal_folder
from hpcclust.files.formats import hdf5_path
from hpcclust.files.hdf5 import Header, read_cache, read_header
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.results import Results
from hpcclust.scan.driver import complete
from hpcclust.scan.progress import tell
from hpcclust.scan.run import open_run
from hpcclust.scan.shards import is_of_job, split_tasks
from hpcclust.scan.work import Study, unsolved

_MOST_NAMES = 20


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
    records = Records()
    for path in paths:
        records.update(read_cache(path)[2])
    other_versions = sorted({header.versions["hpcclust"] for _, header, _, _ in shards} - {VERSION})
    if not other_versions:
        _check_finished(study, paths, records)
    with open_run(study, Header(command, text), SOLO, output, force=force, progress=True) as run:
        run.known.update(records)
        missing = unsolved(study.tasks(sharded=False), run.known) if other_versions else []
        if missing:
            tell(
                f"shards of hpcclust {' and '.join(other_versions)} lack {len(missing)} of the "
                f"tasks that version {VERSION} needs, so the merge solves them"
            )
        return complete(run, lambda: missing)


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
