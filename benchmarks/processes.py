"""Timing whole processes. On one thread that is CPU time, which a busy machine changes least."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_LAUNCHER = str(ROOT / "scripts/on-ranks.sh")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Timing:
    seconds: float
    mebibytes: float  # the peak of the largest process
    output: str

    @property
    def energy(self) -> float:
        """QuSpin's one number, or that of hpcclust's first row."""
        parsed = json.loads(self.output)
        return float(parsed[0]["energy"] if isinstance(parsed, list) else parsed)

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.mebibytes:.0f} MiB"


def timed(
    command: list[str], repeats: int = 1, threads: int = 1, folder: Path | None = None
) -> Timing:
    """The quickest of several runs: other work on the machine only ever adds time."""
    return min((_once(command, threads, folder) for _ in range(repeats)), key=lambda t: t.seconds)


def hpcclust(words: str, *, ranks: int = 1, repeats: int = 3, threads: int = 1) -> Timing:
    launcher = [_LAUNCHER, str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "hpcclust", *words.split(), "--json"]
    if ".toml" not in words or words.startswith("plan"):
        return timed(command, repeats, threads)
    # A job file has a result file, which the next run would take its answer from.
    with tempfile.TemporaryDirectory() as folder:
        runs = [timed([*command, "-o", f"{folder}/{n}.h5"], 1, threads) for n in range(repeats)]
    return min(runs, key=lambda timing: timing.seconds)


def quspin(words: str, script: str = "quspin_peer.py") -> Timing:
    own = ROOT / ".venv-quspin/bin/python"
    peer = Path(__file__).with_name(script)
    return timed([str(own) if own.exists() else sys.executable, str(peer), *words.split()])


def _once(command: list[str], threads: int, folder: Path | None) -> Timing:
    environment = os.environ | _ONE_THREAD | {"OMP_NUM_THREADS": str(threads)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # caches are warm, Python's included
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, stdout=output, stderr=errors, env=environment, cwd=folder
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if status:
            raise SystemExit(f"{' '.join(command)} failed:\n{errors.read()}")
        if threads == 1 and command[0] != _LAUNCHER:
            seconds = usage.ru_utime + usage.ru_stime
        return Timing(seconds, usage.ru_maxrss / 1024, output.read())


def chosen_names(program: str, description: str | None, known: Collection[str]) -> list[str]:
    """The benchmarks that the command line names, or all of them."""
    parser = argparse.ArgumentParser(prog=f"python -m {program}", description=description)
    parser.add_argument("names", nargs="*", help=", ".join(known))
    names = parser.parse_args().names or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"no such benchmark: {', '.join(sorted(unknown))}")
    return names
