"""`submit` and `status`."""

import sys
from argparse import Namespace
from itertools import groupby
from pathlib import Path
from typing import get_args

from hpcclust.errors import InputError
from hpcclust.files.formats import is_text_output
from hpcclust.launch import Request, tell_notes
from hpcclust.results import Results
from hpcclust.slurm import status as statuses
from hpcclust.slurm import submit as submissions
from hpcclust.slurm.ledger import Folder
from hpcclust.slurm.options import OWN_FLAGS, Options, sbatch_options
from hpcclust.slurm.scripts import ranges
from hpcclust.slurm.stop import stop_submission
from hpcclust.slurm.survey import State

MOST_CAUSES = 10


def submit(arguments: Namespace) -> None:
    request = Request("run", arguments.job, arguments.settings)
    named = {name: getattr(arguments, name.replace("-", "_")) for name in OWN_FLAGS}
    sbatch = [f"{name}={value}" for name, value in named.items() if value is not None]
    options = Options(
        shards=arguments.shards,
        ranks=arguments.ranks,
        dmrg=arguments.dmrg,
        sbatch=sbatch_options([*sbatch, *arguments.sbatch]),
        modules=tuple(arguments.module),
        launcher=arguments.launcher,
        force=arguments.force,
        rounds=arguments.rounds,
    )
    folder = _folder(request, arguments.output)
    job = request.read(folder.output, with_dmrg=arguments.dmrg)
    tell_notes(job)
    if arguments.dry_run:
        sys.stdout.write(submissions.dry_run(job, folder, options))
    else:
        submissions.submit(job, folder, options, lambda line: print(line, flush=True))


def status(arguments: Namespace) -> Results:
    return statuses.status(*_named(arguments))


def stop(arguments: Namespace) -> None:
    stop_submission(_named(arguments)[1], lambda line: print(line, flush=True))


def _named(arguments: Namespace) -> tuple[Request, Folder]:
    """The job that a job file or an output names."""
    job, output = arguments.job, arguments.output
    if job and not output and _names_an_output(job):
        job, output = None, job
    request = Request("run", job, arguments.settings)
    return request, _folder(request, output)


def print_status(rows: Results) -> None:
    for (command, output), group in groupby(rows, lambda row: (row.command, row.output)):
        *shards, result = group
        stage = f"{command}, round {result['round']}" if result["round"] > 1 else command
        print(f"{output} ({stage}): {result.state}")
        for state in get_args(State) if shards else ():
            indices = [row.shard for row in shards if row.state == state]
            print(f"  {state:<8} {len(indices):>4} of {len(shards)}  {ranges(indices)}".rstrip())
        causes: dict[tuple[str, str | None], list[int]] = {}
        for row in (row for row in shards if row.cause):
            causes.setdefault((row.cause, row.log), []).append(row.shard)
        lines = [("merge" if shards else command, result.cause, result.log)] if result.cause else []
        for (cause, log), indices in causes.items():
            lines.append((f"shard{'s' * (len(indices) > 1)} {ranges(indices)}", cause, log))
        for name, cause, log in lines[:MOST_CAUSES]:
            print(f"  {name}: {cause}, see {log}" if log else f"  {name}: {cause}")
    if commands := dict.fromkeys(filter(None, rows.column("finish"))):
        print("To finish:", *commands, sep="\n  ")


def _names_an_output(path: Path) -> bool:
    return path.suffix == ".h5" or is_text_output(path) or Folder(path).path.is_dir()


def _folder(request: Request, named: Path | None) -> Folder:
    output = request.output(named)
    if output is None or not output.name or output.is_dir():
        raise InputError("name the result file: give a job file, or -o OUT.h5")
    return Folder(output)
