"""What a run may take from an existing output, and when it may replace it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.files.destination import replaced_results
from hpcclust.files.hdf5 import Header, check_command, read_cache, refusal
from hpcclust.job import OPTIONAL_COLUMNS, essential
from hpcclust.jobfile import job_from_text
from hpcclust.records import Records
from hpcclust.scan.progress import warn
from hpcclust.scan.work import Study, Task
from hpcclust.table import Table


def check_output(study: Study, command: str, path: Path) -> None:
    """Raise the InputError, if any, that a run or a merge into `path` would without --force."""
    cached_records(study, command, path, force=False)


def cached_records(
    study: Study, command: str, path: Path, *, force: bool, shard: tuple[int, int] | None = None
) -> Records:
    """The records of the output at `path`. Raises InputError if this run may not replace it.

    Records name their model and settings, so those of other points are harmless. With `force` they
    are kept, and a file that is unreadable or of another command is ignored.
    """
    records = Records()
    for file in replaced_results(path, force=force):
        try:
            header, rows, held = read_cache(file)
            check_command(file, header, command)
            if not force:
                _check_points(study, file, header, rows, shard)
            records.update(held)
        except InputError as error:
            if not force:
                raise refusal(error) from None
    return records


def borrowed_records(study: Study, command: str, path: Path, tasks: Sequence[Task]) -> Records:
    """The records that a shard's tasks can reuse from the merged output at `path`.

    The shard's file must be complete without that output, and yet not hold a copy of all of it.
    """
    watched = _Watched(cached_records(study, command, path, force=True))
    for task in tasks:
        task.remaining(watched)
    return watched.asked


class _Watched(Records):
    """Answers as `source` would, and collects in `asked` what it was asked about."""

    def __init__(self, source: Records) -> None:
        super().__init__()
        self.asked, self._source, self._unasked = Records(), source, set(source.models())
        self.arrays = _WatchedArrays(source.arrays, self.asked.arrays)

    def sectors(self, model: str) -> np.ndarray:
        if model in self._unasked:
            self._unasked.remove(model)
            self.asked.add_sectors(model, self._source.sectors(model))
        return self._source.sectors(model)


class _WatchedArrays(dict[str, np.ndarray]):
    def __init__(self, source: dict[str, np.ndarray], asked: dict[str, np.ndarray]) -> None:
        super().__init__(source)
        self._asked = asked

    def __contains__(self, name: Any) -> bool:
        if found := super().__contains__(name):
            self._asked[name] = self[name]
        return found

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


def _check_points(
    study: Study, path: Path, header: Header, rows: Table, shard: tuple[int, int] | None
) -> None:
    """Refuse a file of another shard, or one with points that this job would drop."""
    if header.shard != shard:
        kind = "shard {}/{}".format(*header.shard) if header.shard else "a whole result"
        raise InputError(f"{path} is {kind}, which is not what this run writes")
    if header.job == study.job.text:
        return
    held: Sequence[Mapping[str, Any]] = rows
    points = study.points()
    if shard is not None:  # a shard has no rows
        jobs = job_from_text(header.job, command=header.command), study.job
        held, points = ([point.parameters() for point in job.points] for job in jobs)
    strays = _strays(points, held)
    if others := _strays(points, strays, ignore="checksum"):
        example = _spell(others[0], points)
        raise InputError(
            f"{path} holds points that this job doesn't ask for ({len(others)}, such as {example})"
        )
    if strays:
        source = strays[0].get("hoppings") or "the cell"
        warn(f"{source} has changed since {path} was written, so its points are solved again")


def _strays(
    points: Sequence[Mapping[str, Any]], rows: Sequence[Mapping[str, Any]], ignore: str = ""
) -> list[Mapping[str, Any]]:
    """The rows that match none of the points. The column `ignore` is not compared."""
    if not rows:
        return []
    asked: dict[tuple[str, ...], set[tuple[Any, ...]]] = {}
    for point in points:
        named = _comparable(point) | {ignore: None}
        asked.setdefault(tuple(named), set()).add(tuple(named.values()))

    def is_asked(row: Mapping[str, Any]) -> bool:
        named = _comparable(row) | {ignore: None}
        return any(tuple(map(named.get, names)) in values for names, values in asked.items())

    return [row for row in rows if not is_asked(row)]


def _comparable(columns: Mapping[str, Any]) -> dict[str, Any]:
    """The columns, with None for each optional one that is absent or has its default value."""
    return dict.fromkeys(OPTIONAL_COLUMNS) | essential(columns)


def _spell(stray: Mapping[str, Any], points: Sequence[Mapping[str, Any]]) -> str:
    """The columns in which `stray` differs from the nearest point, as text such as "U=4 T=0.1"."""
    held = _comparable(stray)

    def differing(point: Mapping[str, Any]) -> list[str]:
        return [
            name for name, value in _comparable(point).items() if held.get(name, value) != value
        ]

    names = min(map(differing, points), key=len, default=[])
    spelt = (f"no {name}" if stray.get(name) is None else f"{name}={stray[name]}" for name in names)
    return " ".join(spelt) or "another ensemble"
