"""Sending to Slurm whatever a job still lacks, and one merge that waits for it."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from hpcclust.errors import HpcclustError, InputError
from hpcclust.files.hdf5 import Header
from hpcclust.job import Job
from hpcclust.jobfile import read_job
from hpcclust.launch import study_from_text
from hpcclust.machine import planned_memory
from hpcclust.scan.cache import cached_records, check_output
from hpcclust.scan.progress import warn
from hpcclust.scan.shard_rounds import likely_tasks, merged_records, round_tasks
from hpcclust.scan.shards import is_of_job, shard_path, split_tasks
from hpcclust.scan.work import Study
from hpcclust.slurm import client
from hpcclust.slurm.ledger import Array, Folder, Ledger, Merge
from hpcclust.slurm.options import Options, spell, time_text
from hpcclust.slurm.quoting import shell_word
from hpcclust.slurm.resources import (
    array_resources,
    default_shards,
    merge_resources,
    rounds_save_time,
)
from hpcclust.slurm.scripts import Script, array_script, merge_script, ranges
from hpcclust.slurm.shardfiles import found_count
from hpcclust.slurm.site import Site, ask_site
from hpcclust.slurm.status import resubmit_command
from hpcclust.slurm.survey import Survey


@dataclass(frozen=True, slots=True)
class _Batch:
    """An array that is yet to be sent. Its task i solves shard `offset` + i."""

    command: str
    offset: int
    shards: list[int]
    round: int
    script: Script


@dataclass(frozen=True, slots=True)
class _Order:
    """What is to be sent.

    `merged` are the commands whose outputs are unfinished. `merge` is None if nothing is to be
    sent: all is done, or the queue already holds the right merge.
    """

    survey: Survey
    batches: list[_Batch]
    merged: list[str]
    merge: Script | None


def dry_run(job: Job, folder: Folder, options: Options) -> str:
    """The scripts that `submit` would send now. Needs no Slurm, and writes nothing."""
    try:
        site, states = ask_site(options.sbatch), client.states
    except client.NoAnswer:
        warn("Slurm doesn't answer here: assuming an empty queue, and its default limits")
        site, states = Site(), lambda jobs: {}
    order = _order(_survey(job, folder, options, states), options, site)
    texts = [f"# {_path(folder, batch.script)}\n{batch.script.text}" for batch in order.batches]
    if order.merge:
        note = "with --dependency=afterany:ID for each array"
        texts.append(f"# {_path(folder, order.merge)}, {note}\n{order.merge.text}")
    return "\n".join(texts) or f"# {_why_nothing(order)}\n"


def submit(job: Job, folder: Folder, options: Options, report: Callable[[str], None]) -> None:
    """Send the shards that are neither done nor queued, and a merge. `report` gets a line each."""
    site = ask_site(options.sbatch)
    with folder.locked():
        order = _order(_survey(job, folder, options, client.states), options, site)
        if order.merge is None:
            report(_why_nothing(order))
            return
        ledger, active = order.survey.ledger, order.survey.active()
        ledger.flags = options.flags()
        folder.write(folder.job.name, job.text)
        # Saved after each step, so that a refusal half-way doesn't lose track of what was sent.
        folder.save(ledger)
        for batch in order.batches:
            sent = _send(folder, batch.script)
            array = Array(sent, batch.command, batch.offset, batch.shards, batch.round)
            ledger.arrays.append(array)
            active.add(array.id)
            folder.save(ledger)
            shards = f"shards {ranges(batch.shards)} of {ledger.counts[batch.command]}"
            shards += f" in round {batch.round}" if batch.round > 1 else ""
            report(
                f"job {array.id}: {batch.command}, {shards} ({_requested_resources(batch.script)})"
            )
        report(_replace_merge(order.survey, order.merge, order.merged, active))


def _replace_merge(survey: Survey, script: Script, commands: list[str], active: set[str]) -> str:
    """Cancel any waiting merge, send one that follows the `active` jobs, and describe it."""
    for earlier in survey.ledger.merges:
        task = survey.queue.get((earlier.id, None))
        if task and (task.state == "PENDING" or task.is_held):
            with suppress(HpcclustError):  # it has ended meanwhile, or the new one waits for it
                client.scancel(earlier.id)
                active.remove(earlier.id)
    after = sorted(active, key=int)
    # afterok would never let a merge start after an array with a failed task.
    dependency = [f"--dependency=afterany:{':'.join(after)}"] if after else []
    number = survey.round("run", survey.folder.output)
    merge = Merge(_send(survey.folder, script, *dependency), commands, after, number)
    survey.ledger.merges.append(merge)
    survey.folder.save(survey.ledger)
    outputs = " and ".join(str(survey.folder.output_of(command)) for command in commands)
    waits = f", after {', '.join(after)}" if after else ""
    return f"job {merge.id}: merge into {outputs}{waits}"


def _send(folder: Folder, script: Script, *more: str) -> str:
    # Repeated as flags, since SBATCH_* variables would override the script's own lines.
    flags = [f"--{spell(name, value)}" for name, value in script.sbatch.items()]
    return client.sbatch(folder.write(script.name, script.text), [*flags, *more])


def _survey(
    job: Job,
    folder: Folder,
    options: Options,
    states: Callable[[list[str]], Mapping[client.Entry, client.Queued]],
) -> Survey:
    """The survey of the earlier submission if this one continues it, or else of an empty one.

    Raises InputError if a different submission is still queued or, without --force, unfinished.
    """
    ledger = folder.read()
    if ledger is None:
        return Survey(folder, job, Ledger(), {})
    earlier = Survey(folder, read_job(folder.job), ledger, states(ledger.ids()))
    same_job = is_of_job(Header("run", earlier.job.text), job, "run")
    if same_job and options.shards in (None, ledger.shards, ledger.counts["run"]):
        return earlier
    change = f"split into {ledger.counts['run']} shards" if same_job else "another job"
    if active := earlier.active():
        raise InputError(
            f"what was submitted for {folder.output} was {change}, and is still in the queue. "
            f"Choose another output, or first run: scancel {' '.join(sorted(active, key=int))}"
        )
    if not (options.force or not ledger.ids() or all(map(earlier.is_finished, ledger.counts))):
        raise InputError(
            f"what was submitted for {folder.output} was {change}, and is unfinished. Give "
            f"--force to drop it, or finish it: {resubmit_command(folder, ledger)}"
        )
    return Survey(folder, job, Ledger(), {})


def _order(survey: Survey, options: Options, site: Site) -> _Order:
    ledger = survey.ledger
    ledger.shards = ledger.shards or options.shards
    is_in_merge = os.environ.get("SLURM_JOB_ID") in [merge.id for merge in ledger.merges]
    if not (is_in_merge and ledger.memory):
        ledger.memory = planned_memory(options.ranks)
    commands = ["run", "dmrg"] if options.dmrg else ["run"]
    studies = {command: study_from_text(command, survey.job.text) for command in commands}
    batches = [
        batch
        for command, study in studies.items()
        for batch in _batches(survey, options, command, study, site)
    ]
    merged = [command for command in ledger.counts if not survey.is_finished(command)]
    if not batches and (not merged or _merge_is_queued(survey, merged)):
        return _Order(survey, [], merged, None)
    counts = {command: ledger.counts[command] for command in merged}
    merge = merge_script(survey.folder, options, site, merge_resources(studies["run"]), counts)
    return _Order(survey, batches, merged, merge)


def _merge_is_queued(survey: Survey, commands: list[str]) -> bool:
    active, number = survey.active(), survey.round("run", survey.folder.output)
    return any(
        merge.id in active
        and active <= {merge.id, *merge.after}
        and (merge.commands, merge.round) == (commands, number)
        for merge in survey.ledger.merges
    )


def _batches(
    survey: Survey, options: Options, command: str, study: Study, site: Site
) -> Iterator[_Batch]:
    """The shards that are neither done nor queued, in arrays that the site allows."""
    output = survey.folder.output_of(command)
    ranks = options.ranks if command == "run" else 1
    ledger, number = survey.ledger, survey.round(command, output)
    wanted = ledger.counts.get(command) or ledger.shards or found_count(output)
    rounds = command == "run" and _in_rounds(study, options, site, wanted, number)
    tasks = likely_tasks(study) if rounds else study.tasks(sharded=True)
    wanted = wanted or default_shards(tasks, ranks, site.seconds)
    count = ledger.counts.setdefault(command, max(1, min(wanted, len(tasks))))
    parts = survey.shards(command, output, count)
    to_do = [index for index, part in enumerate(parts) if part.to_do]
    if not options.force:  # better now than after the wait in the queue
        check_output(study, command, output)
        for index in to_do:
            part = shard_path(output, index, count)
            cached_records(study, command, part, force=False, shard=(index, count))
    assert ledger.memory
    if rounds and count > 1 and to_do:
        array_resources(study, [tasks], ranks, ledger.memory)  # refuses what no round could solve
        tasks = round_tasks(study, merged_records(study, command, output))
    split = split_tasks(tasks, count)
    for block, group in groupby(to_do, lambda index: index // site.array_size):
        shards, offset = list(group), block * site.array_size
        resources = array_resources(study, (split[index] for index in shards), ranks, ledger.memory)
        if "time" not in options.sbatch and resources.seconds > site.seconds:
            warn(
                f"a task of {command} may need {time_text(resources.seconds)}, but partition "
                f"{site.partition} allows {time_text(site.seconds)}. If one runs out of time, "
                "submit again to resume it"
            )
        script = array_script(
            survey.folder,
            options,
            site,
            resources,
            command=command,
            count=count,
            offset=offset,
            shards=shards,
            rounds=rounds,
        )
        yield _Batch(command, offset, shards, number, script)


def _in_rounds(study: Study, options: Options, site: Site, count: int | None, number: int) -> bool:
    """Whether the shards of `run` take the job a round at a time. They are at round `number`."""
    if number > 1 and options.rounds is False:
        raise InputError(f"the job is at round {number} already: leave out --no-rounds")
    if number > 1 or options.rounds is not None:
        return options.rounds is not False
    count = count or default_shards(likely_tasks(study), options.ranks, site.seconds)
    return rounds_save_time(study, max(count, 1), options.ranks)


def _why_nothing(order: _Order) -> str:
    if any(task.is_held for task in order.survey.queue.values()):
        return "nothing to submit, but Slurm holds some tasks: `hpcclust status` tells which"
    return f"nothing to submit: everything is {'done or queued' if order.merged else 'done'}"


def _path(folder: Folder, script: Script) -> str:
    return shell_word(folder.path / script.name)


def _requested_resources(script: Script) -> str:
    names = ("ntasks", "time", "mem", "mem-per-cpu")
    return ", ".join(spell(name, script.sbatch[name]) for name in names if name in script.sbatch)
