"""The share of a run's time that goes into writing and flushing its checkpoints."""

import math
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import hpcclust
from hpcclust.files.journal import Journal

JOBS = (
    {"L": 8, "Nc": 2, "U": {"start": 1, "stop": 8, "num": 5000}},
    {"L": 480, "Nc": 8, "U": [2, 4]},
    {"L": 48, "Nc": 12, "U": 4},
)


def share(job: dict[str, object]) -> float:
    save, spent = Journal.save, []

    def timed_save(journal: Journal, silence: float = math.inf) -> None:
        start = time.perf_counter()
        save(journal, silence)
        spent.append(time.perf_counter() - start)

    with tempfile.TemporaryDirectory(dir=".") as folder, patch.object(Journal, "save", timed_save):
        start = time.perf_counter()
        hpcclust.run(output=Path(folder, "out.h5"), **job)
        return sum(spent) / (time.perf_counter() - start)


if __name__ == "__main__":
    for job in JOBS:
        print(job, f"{share(job):.2%}")
