"""Shards that take a job a round at a time, with a merge after each round.

A merge that can't finish the job puts the shards' records in the output's journal, and marks the
round as merged. Every shard of the next round reads the same records, so all of them work out the
same tasks, and take their shares. Should they ever disagree, a later round gets what was missed.
"""

import re
from collections.abc import Sequence
from pathlib import Path

from hpcclust.errors import HpcclustError
from hpcclust.files.claim import journal_folder
from hpcclust.files.destination import journalled_records
from hpcclust.files.disk import disk_error, sync_folder
from hpcclust.records import Records
from hpcclust.scan.cache import cached_records
from hpcclust.scan.work import Study, Task, unsolved


class AnotherRound(HpcclustError):
    """The shards are merged, and must be run again before there is a result."""

    exit_status = 3


def current_round(output: Path, command: str) -> int:
    """The round, counted from 1, that the shards of `output` solve now."""
    return 1 + last_merge(output, command)[0]


def last_merge(output: Path, command: str = "*") -> tuple[int, int]:
    """The last round that was merged, and its number of shards. Both are 0 before the first."""
    names = " ".join(mark.name for mark in journal_folder(output).glob(f"{command}-*.merged"))
    found = re.findall(r"-round-([0-9]+)-of-([0-9]+)-shards\.merged", names)
    return max(((int(number), int(count)) for number, count in found), default=(0, 0))


def mark_merged(output: Path, command: str, number: int, count: int) -> None:
    """End a round. The mark goes with the journals, once the result is written."""
    mark = journal_folder(output) / f"{command}-round-{number}-of-{count}-shards.merged"
    try:
        mark.touch()
    except OSError as error:
        raise disk_error(mark, error, midway=True) from None
    sync_folder(mark.parent)


def merged_records(study: Study, command: str, output: Path) -> Records:
    """All that is known before the current round: from the output, and from earlier rounds."""
    records = cached_records(study, command, output, force=True)
    records.update(journalled_records(output, command))
    return records


def round_tasks(study: Study, known: Records) -> Sequence[Task]:
    """The tasks that one run would solve next, given the `known` records. None ends the job."""
    return unsolved(study.tasks(sharded=False), known) or unsolved(study.next_tasks(known), known)


def likely_tasks(study: Study) -> Sequence[Task]:
    """A guess at the tasks of all rounds, for estimates."""
    return [*study.tasks(sharded=False), *study.expected_tasks()]
