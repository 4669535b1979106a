"""What each command does with its arguments. Heavy modules are imported by those that use them."""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hpcclust.api import load
from hpcclust.errors import InputError
from hpcclust.files import formats
from hpcclust.launch import (
    Request,
    is_job_file,
    launch,
    planned,
    protect_inputs,
    study_from_text,
    towards_limit,
)
from hpcclust.parallel import Comm
from hpcclust.results import Results, Row
from hpcclust.rows import tables
from hpcclust.scan.progress import spell_seconds, tell

WRITERS = {"json": formats.write_json, "csv": formats.write_csv, None: tables.write_table}


def solve(arguments: Namespace, comm: Comm) -> Results | None:
    return launch(
        Request(arguments.command, arguments.job, arguments.settings),
        comm,
        output=arguments.output,
        force=arguments.force,
        shard=getattr(arguments, "shard", None),
        rounds=getattr(arguments, "rounds", False),
        progress=not arguments.quiet,
    )


def print_results(results: Results | None, arguments: Namespace) -> None:
    """A shard has no rows, but a script that asked for JSON still gets an array."""
    if results is not None or arguments.format == "json":
        WRITERS[arguments.format](results or Results([]), sys.stdout)


def plan(arguments: Namespace) -> None:
    request = Request(arguments.planned or "", arguments.job, arguments.settings)
    found = planned(request, arguments.ranks, arguments.shard)
    if arguments.format:
        print_results(Results([found]), arguments)
    else:
        _print_plan(found)


def _print_plan(found: Row) -> None:
    from hpcclust.machine import spell_bytes

    special: dict[str, tuple[str, Callable[[Any], str]]] = {
        "memory": ("memory a rank", spell_bytes),
        "memory_limit": ("limit a rank", spell_bytes),
        "seconds": ("rough time", spell_seconds),
        "efficiency": ("efficiency", "{:.0%}".format),
    }
    for name, value in found.items():
        label, spell = special.get(name, (name.replace("_", " "), tables.spell_count))
        print(f"{label:<18} {spell(value)}")


def clusters(arguments: Namespace) -> None:
    from hpcclust.jobfile import job_settings
    from hpcclust.jobfile.previews import cluster_rows

    settings = job_settings(arguments.job, arguments.settings, "run")[0]
    print_results(Results(cluster_rows(settings)), arguments)


def show(arguments: Namespace) -> None:
    print_results(load(arguments.file), arguments)


def compare(arguments: Namespace) -> None:
    from hpcclust.report.compare import compare
    from hpcclust.report.published import reference_results

    comparison = compare(load(arguments.file), reference_results(arguments.reference))
    _note("no reference for", comparison.unmatched)
    _note("warning:", comparison.warnings)
    _save_and_print(comparison.results, arguments, [arguments.file, arguments.reference])


def clusters_to_extrapolate(arguments: Namespace, comm: Comm) -> Results | None:
    """Collective: the rows of the job that `extrapolate` was given, or None if it has a result."""
    from hpcclust.scan.collective import on_root

    job, output = arguments.job, arguments.output
    if job and not is_job_file(job):
        if arguments.settings:
            raise InputError(f"{arguments.settings[0]} belongs to a job, but {job} is a result")
        return None
    if not (job or arguments.settings):
        raise InputError("give a result file, a job file, or settings such as lattice=square U=4")
    request = on_root(comm, lambda: towards_limit(Request("run", job, arguments.settings)))
    # The clusters may have cost hours, so they get a file of their own beside the limits'.
    kept = output and output.with_suffix(".clusters.h5")
    return launch(request, comm, output=kept, force=arguments.force, progress=not arguments.quiet)


def extrapolate(arguments: Namespace, run: Results | None) -> None:
    from hpcclust.extrapolation.extrapolate import extrapolate

    extrapolation = extrapolate(load(arguments.job) if run is None else run)
    _note("not extrapolated:", extrapolation.refused)
    _save_and_print(extrapolation.results, arguments, [arguments.job] if arguments.job else [])


def _note(what: str, cases: Sequence[str]) -> None:
    for case in cases:
        tell(f"{what} {case}")


def _save_and_print(results: Results, arguments: Namespace, inputs: Sequence[Path]) -> None:
    from hpcclust.files.resultfile import write_table

    if arguments.output:
        protect_inputs(arguments.output, inputs)
        write_table(arguments.output, results, command=arguments.command, force=arguments.force)
    print_results(results, arguments)


def plot(arguments: Namespace) -> None:
    from hpcclust.jobfile import job_settings
    from hpcclust.report.plot import plot, plot_lattice
    from hpcclust.report.published import reference_results

    file, reference = arguments.job, arguments.reference
    protect_inputs(arguments.output, filter(None, (file, reference)))
    names = ("x", "y", "z", "curves", "panels", "logx", "logy", "xlim", "ylim", "reference_label")
    options = {name: getattr(arguments, name) for name in (*names, "reference", "limit")}
    if file is None or is_job_file(file):
        if file is None and not arguments.settings:
            raise InputError("give a result file, a job file, or settings such as lattice=kagome")
        if given := [name.replace("_", "-") for name in options if options[name]]:
            raise InputError(f"--{given[0]} needs a result file. Of a job, plot draws the lattice")
        settings = job_settings(file, arguments.settings, "run")[0]
        plot_lattice(settings, arguments.output, arguments.title)
        return
    where: dict[str, str] = {}
    for word in arguments.settings:
        key, _, value = word.partition("=")
        if key in where:
            raise InputError(f"{key} is given twice. Choose several values as in {key}=2,4")
        where[key] = value.removeprefix("[").removesuffix("]")
    options["reference"] = reference and reference_results(reference)
    plot(load(file), arguments.output, where=where, title=arguments.title, **options)


def merge(arguments: Namespace) -> None:
    from hpcclust.scan.merge import merge

    protect_inputs(arguments.output, arguments.parts)
    results = merge(arguments.parts, arguments.output, study_from_text, force=arguments.force)
    print_results(results, arguments)


def submit(arguments: Namespace) -> None:
    from hpcclust.cli import slurm_commands

    slurm_commands.submit(arguments)


def stop(arguments: Namespace) -> None:
    from hpcclust.cli import slurm_commands

    slurm_commands.stop(arguments)


def status(arguments: Namespace) -> None:
    from hpcclust.cli import slurm_commands

    rows = slurm_commands.status(arguments)
    if arguments.format:
        print_results(rows, arguments)
    else:
        slurm_commands.print_status(rows)


ON_ONE_RANK: dict[str, Callable[[Namespace], None]] = {
    command.__name__: command
    for command in (plan, clusters, show, compare, plot, merge, submit, status, stop)
}
