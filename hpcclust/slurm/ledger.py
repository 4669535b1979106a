"""The folder OUT.h5.slurm: a submission's frozen job, its scripts and logs, and its job ids."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from hpcclust.errors import InputError
from hpcclust.files.claim import Claim, is_claimed
from hpcclust.files.disk import disk_error, write_durably
from hpcclust.scan.collective import wait_until

# A merge may be sending the next round.
_LOCK_PATIENCE_SECONDS = 300.0


@dataclass(frozen=True, slots=True)
class Array:
    """Task i of the array solves shard `offset` + i."""

    id: str
    command: str
    offset: int
    shards: list[int]
    round: int = 1


@dataclass(frozen=True, slots=True)
class Merge:
    """A job that merges the shards of `commands`, once the jobs with the ids `after` have ended.

    `round` is that of `run`, the only command that has several.
    """

    id: str
    commands: list[str]
    after: list[str]
    round: int = 1


@dataclass(slots=True)
class Ledger:
    """What has been sent to Slurm for one output. `arrays` and `merges` are oldest first.

    Attributes:
        shards: The number of shards that the user asked for, if any.
        counts: The number of shards that each command got.
        flags: The flags of the latest `submit`.
        memory: The bytes of a rank that it planned for, which a merge's `submit` can't see.
    """

    shards: int | None = None
    counts: dict[str, int] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    arrays: list[Array] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    memory: int | None = None

    def ids(self) -> list[str]:
        return [array.id for array in self.arrays] + [merge.id for merge in self.merges]


@dataclass(frozen=True, slots=True)
class Folder:
    output: Path

    @property
    def path(self) -> Path:
        return Path(f"{self.output}.slurm")

    @property
    def job(self) -> Path:
        return self.path / "job.toml"

    def output_of(self, command: str) -> Path:
        if command == "run":
            return self.output
        return self.output.with_name(f"{self.output.stem}.{command}{self.output.suffix}")

    def read(self) -> Ledger | None:
        path = self.path / "submission.json"
        try:
            saved = json.loads(path.read_bytes())
            arrays = [Array(**array) for array in saved["arrays"]]
            merges = [Merge(**merge) for merge in saved["merges"]]
            split = saved["shards"], saved["counts"]
            return Ledger(*split, saved["flags"], arrays, merges, saved.get("memory"))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is damaged. Once none of its jobs is queued, remove it and submit again"
            ) from None

    def save(self, ledger: Ledger) -> None:
        self.write("submission.json", json.dumps(asdict(ledger)))

    def write(self, name: str, text: str) -> Path:
        """Write a file of the folder in one step, since a starting task may be reading it."""
        path, draft = self.path / name, self.path / "draft"
        try:
            self.path.mkdir(exist_ok=True)
            write_durably(draft, memoryview(text.encode()))
            return draft.replace(path)
        except OSError as error:
            raise disk_error(path, error, midway=False) from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a lock, which keeps two `submit`s from sending the same shards."""
        path = Path(f"{self.output}.submit")
        wait_until(lambda: not is_claimed(path), _LOCK_PATIENCE_SECONDS)
        with closing(Claim(path, "submit")):
            yield
