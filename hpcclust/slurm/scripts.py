"""The batch scripts."""

import math
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from hpcclust.scan.shard_rounds import AnotherRound
from hpcclust.slurm.ledger import Folder
from hpcclust.slurm.options import Options, Sbatch, time_seconds, time_text
from hpcclust.slurm.quoting import directive, shell_line, shell_word
from hpcclust.slurm.resources import Resources
from hpcclust.slurm.shardfiles import all_shards_word
from hpcclust.slurm.site import Site

# How long before the time limit Slurm signals a task to save its work.
WARNING_SECONDS = 120

# On SIGTERM, srun and mpirun kill the ranks before those can save. So the script stays, and passes
# SIGUSR1 on instead. `wait` returns after each signal, as well as at the launcher's end.
_FORWARD = "trap 'kill -USR1 $!' USR1 TERM"
_AWAIT = ("while wait $!; status=$?; kill -0 $! 2>/dev/null; do :; done", 'exit "$status"')

# The user's options that shape the MPI tasks, and would be wasted on a job of one rank.
_SHAPE = re.compile(r"nodes|ntasks-per-.*|exclusive")
# The values of --exclusive that take a whole node. "user" and "mcs" leave its other CPUs alone.
_WHOLE_NODE = (None, "", "exclusive", "topo")


@dataclass(frozen=True, slots=True)
class Script:
    name: str
    sbatch: Sbatch
    text: str


def array_script(
    folder: Folder,
    options: Options,
    site: Site,
    resources: Resources,
    *,
    command: str,
    count: int,
    offset: int,
    shards: Sequence[int],
    rounds: bool,
) -> Script:
    """The script of an array for these `shards` out of `count`. Task i solves `offset` + i."""
    sbatch = {"array": ranges([shard - offset for shard in shards])}
    words = [*_program(command, options), folder.job.absolute()]
    words += ["-o", folder.output_of(command).absolute(), *["--rounds"] * rounds]
    line = f'{shell_line(words)} --shard "$((SLURM_ARRAY_TASK_ID + {offset}))/{count}"'
    # With exec, Slurm's signals reach the program itself.
    lines = [f"exec {line}"]
    if resources.ranks > 1:
        lines = [_FORWARD, f"{shell_line(options.launcher_words())} {line} &", *_AWAIT]
    sbatch_all = {**sbatch, **_sbatch(folder, options, site, resources, command)}
    return _script(f"{command}-{offset}.sbatch", folder, options, sbatch_all, command, lines)


def merge_script(
    folder: Folder, options: Options, site: Site, resources: Resources, counts: Mapping[str, int]
) -> Script:
    """The script that merges each command's shards. `counts` says how many each has.

    If the job needs another round, the script submits it.
    """
    lines = ["status=0"]
    for command, count in sorted(counts.items(), key=lambda item: item[0] == "run"):
        output = folder.output_of(command).absolute()
        parts = all_shards_word(output, count)
        program = shell_line(_program("merge", options))
        line, failure = f"{program} {parts} -o {shell_word(output)}", "status=$?"
        if command == "run":
            again = [
                sys.executable,
                "-m",
                "hpcclust",
                "submit",
                folder.job.absolute(),
                "-o",
                output,
            ]
            submit = shell_line([*again, *options.flags()])
            is_unfinished = f"code=$?; ((code == {AnotherRound.exit_status}))"
            failure = f"if {is_unfinished}; then\n    {submit}\nelse\n    status=$code\nfi"
        lines.append(f"{line} || {failure}")
    sbatch = _sbatch(folder, options, site, resources, "merge")
    sbatch.pop("signal", None)
    return _script("merge.sbatch", folder, options, sbatch, "merge", [*lines, 'exit "$status"'])


def log_name(command: str, job: str, index: object = None) -> str:
    return f"{command}-{job}.log" if index is None else f"{command}-{job}_{index}.log"


def ranges(numbers: Sequence[int]) -> str:
    """Ascending numbers as Slurm writes them: 0-3,7."""
    groups = groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = ([number for _, number in group] for _, group in groups)
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _program(command: str, options: Options) -> list[object]:
    return [sys.executable, "-m", "hpcclust", command, *["--force"] * options.force]


def _sbatch(
    folder: Folder, options: Options, site: Site, resources: Resources, step: str
) -> dict[str, str | None]:
    """The sbatch options of a `step`, which is a command or "merge". The user's own options win."""
    given = dict(options.sbatch)
    if resources.ranks < options.ranks:
        given = {name: value for name, value in given.items() if not _SHAPE.fullmatch(name)}
    time = given.get("time", time_text(min(resources.seconds, site.seconds)))
    stem = re.sub(r"[^\w.-]", "_", folder.output.stem, flags=re.ASCII)[:40]
    sbatch: dict[str, str | None] = {
        "job-name": f"{stem}-{step}",
        "ntasks": str(resources.ranks),
        "time": time,
        "signal": f"B:USR1@{min(WARNING_SECONDS, time_seconds(time) / 4):.0f}",
    }
    if {"mem", "mem-per-cpu", "mem-per-gpu"} & set(given):
        return sbatch | given
    exclusive = given.get("exclusive", os.environ.get("SBATCH_EXCLUSIVE", "not given"))
    if site.whole_nodes or exclusive in _WHOLE_NODE:
        sbatch["mem"] = "0"  # all of the node's: mem-per-cpu would count the idle CPUs too
    else:
        cpus = str(given.get("cpus-per-task"))
        share = resources.memory / max(int(cpus) if cpus.isdecimal() else 1, 1)
        sbatch["mem-per-cpu"] = f"{math.ceil(share / 2**20)}M"
    return sbatch | given


def _script(
    name: str, folder: Folder, options: Options, sbatch: Sbatch, step: str, work: list[str]
) -> Script:
    path = folder.path.absolute()
    array = "array" in sbatch
    log = log_name(step, "%A", "%a") if array else log_name(step, "%j")
    lines = ["set -e", f"cd {shell_word(path)}"]
    if _is_read_as_pattern(path):
        ids = ("${SLURM_ARRAY_JOB_ID}", "$SLURM_ARRAY_TASK_ID") if array else ("$SLURM_JOB_ID",)
        lines.append(f'exec >>"{log_name(step, *ids)}" 2>&1')
        log = "/dev/null"
    lines += [shell_line(["module", "load", module]) for module in options.modules]
    # In Slurm 22.05, srun doesn't inherit cpus-per-task. Under mpirun it must stay unset: that
    # starts one daemon a node with srun, and the node's ranks would be confined to its CPUs.
    by_srun = sbatch["ntasks"] != "1" and "srun" in map(os.path.basename, options.launcher_words())
    if "cpus-per-task" in sbatch and by_srun:
        lines.append('export SRUN_CPUS_PER_TASK="$SLURM_CPUS_PER_TASK"')
    if sbatch["ntasks"] != "1":  # or a lost rank would leave the others waiting
        lines.append("export SLURM_KILL_BAD_EXIT=1")
    sbatch = {**sbatch, "output": log}
    # Only a login shell is sure to have `module`.
    head = ["#!/bin/bash -l" if options.modules else "#!/bin/bash"]
    head += [directive(option, value) for option, value in sbatch.items()]
    return Script(name, sbatch, "\n".join([*head, "", *lines, *work, ""]))


def _is_read_as_pattern(folder: Path) -> bool:
    """Slurm expands % and drops backslashes even in the folder of a log with a relative name."""
    return bool({"%", "\\"} & set(str(folder.resolve())))
