"""Running hpcclust's own commands from these scripts."""

import csv
import shlex
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import hpcclust


def solve(*words: str | Path, output: Path, launcher: str = "") -> hpcclust.Results:
    """If the command fails, it has said why, and the script ends too."""
    program = [*shlex.split(launcher), sys.executable, "-m", "hpcclust"]
    command = [*program, *map(str, words), "-o", str(output)]
    print(shlex.join(command), file=sys.stderr)
    try:
        status = subprocess.run(command, stdout=subprocess.DEVNULL).returncode
    except OSError as error:
        sys.exit(f"can't start {command[0]}: {error.strerror}")
    if status:
        sys.exit(status)
    return hpcclust.load(output)


def write_rows(rows: Iterable[Mapping[str, Any]], path: Path) -> None:
    """The numbers behind a figure: each cluster's row, and each limit's."""
    names = [
        "lattice",
        "filling",
        "t2",
        "T",
        "U",
        "Nc",
        "sizes",
        "method",
        "energy",
        "energy_error",
    ]
    names += ["double_occupancy", "double_occupancy_error", "reference"]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        for row in rows:
            values = map(row.get, names)
            writer.writerow(f"{v:.7g}" if isinstance(v, float) else v for v in values)
