"""What is done of a job and what is missing, whether `submit` started it or the user did."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hpcclust.errors import InputError
from hpcclust.files.claim import journal_folder
from hpcclust.files.hdf5 import Header, read_header
from hpcclust.jobfile import job_from_text, read_job
from hpcclust.launch import Request
from hpcclust.results import Results
from hpcclust.scan.progress import warn
from hpcclust.scan.shards import is_of_job, shard_path
from hpcclust.slurm import client
from hpcclust.slurm.ledger import Folder, Ledger
from hpcclust.slurm.quoting import path_word, shell_line, shell_word
from hpcclust.slurm.shardfiles import all_shards_word, found_count
from hpcclust.slurm.survey import Part, Survey


def status(request: Request, folder: Folder) -> Results:
    """A row for each shard and for each result file. `finish` is the command that it needs."""
    ledger = folder.read()
    if ledger is None:
        return Results(_by_hand(request, folder))
    job = read_job(folder.job)
    if request.path and not is_of_job(
        Header("run", job.text), request.read(folder.output, with_dmrg=True), "run"
    ):
        warn(f"this is the status of the job as submitted, {folder.job}, which differs")
    try:
        queue = client.states(ledger.ids())
    except client.NoAnswer as error:
        warn(f"whatever is still queued shows as failed, because {error}")
        queue = {}
    survey, finish = Survey(folder, job, ledger, queue), resubmit_command(folder, ledger)
    rows = []
    for command, count in ledger.counts.items():
        output = folder.output_of(command)
        row = partial(_row, command, output, survey.round(command, output))
        for index, part in enumerate(survey.shards(command, output, count)):
            rows.append(row(index, part, finish))
        rows.append(row(None, survey.result(command, output), finish))
    return Results(rows)


def resubmit_command(folder: Folder, ledger: Ledger) -> str:
    flags = dict.fromkeys([*ledger.flags, *["--dmrg"] * ("dmrg" in ledger.counts)])
    words = ["hpcclust", "submit", path_word(folder.job), "-o", path_word(folder.output), *flags]
    return shell_line(words)


def _by_hand(request: Request, folder: Folder) -> Iterator[dict[str, Any]]:
    """The status rows of a job that the user started without `submit`, from its files alone."""
    started = [path for path in (folder.output, folder.output_of("dmrg")) if _was_started(path)]
    for output in started or [folder.output]:
        count = found_count(output) or 0
        header = _any_header(output, count)
        command = header.command if header else "dmrg" if output.stem.endswith(".dmrg") else "run"
        if request.path or request.settings:
            job = replace(request, command=command).read(output)
            source = [*([path_word(request.path)] if request.path else []), *request.settings]
        elif header and header.job:
            job, source = job_from_text(header.job, command=command), ["JOB.toml"]
        else:
            raise InputError(f"no finished file tells the job of {output}: name the job file too")
        survey = Survey(folder, job, Ledger(), {})
        finish = shell_line(["hpcclust", command, *source, "-o", path_word(output)])
        number = survey.round(command, output)
        row = partial(_row, command, output, number)
        rounds = " --rounds" if number > 1 or (header and header.round) else ""
        for index, part in enumerate(survey.shards(command, output, count)):
            yield row(index, part, f"{finish} --shard {index}/{count}{rounds}")
        if count:
            parts = all_shards_word(output, count)
            finish = f"hpcclust merge {parts} -o {shell_word(path_word(output))}"
        yield row(None, survey.result(command, output), finish)


def _was_started(output: Path) -> bool:
    return output.exists() or journal_folder(output).exists() or bool(found_count(output))


def _any_header(output: Path, count: int) -> Header | None:
    for path in (*(shard_path(output, index, count) for index in range(count)), output):
        with suppress(InputError):
            return read_header(path)
    return None


def _row(
    command: str, output: Path, number: int, shard: int | None, part: Part, finish: str
) -> dict[str, Any]:
    held = part.state == "held"
    return {
        "command": command,
        "output": str(output),
        "shard": shard,
        "state": part.state,
        "slurm_id": part.slurm_id,
        "cause": part.cause,
        "log": part.log and str(part.log),
        "finish": f"scontrol release {part.slurm_id}" if held else finish if part.to_do else None,
        "round": number,
    }
