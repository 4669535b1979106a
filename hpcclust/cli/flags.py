"""Each command's flags, with their help. The manual's reference is written from these."""

import argparse
import re
from argparse import ArgumentParser
from collections.abc import Callable
from pathlib import Path
from typing import Any

AddFlags = Callable[[ArgumentParser], object]


def _positive(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, not {text!r}")
    return int(text)


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not match or int(match[1]) >= int(match[2]):
        raise argparse.ArgumentTypeError(f"expected I/N with I from 0 to N-1, not {text!r}")
    return int(match[1]), int(match[2])


def _limit(text: str) -> float | None:
    try:
        return None if text.lower() == "auto" else float(text.replace("−", "-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def _flag(*names: str, help: str, **options: Any) -> AddFlags:
    return lambda parser: parser.add_argument(*names, help=help, **options)


def _switch(*names: str, help: str) -> AddFlags:
    return _flag(*names, action="store_true", help=help)


def _output(metavar: str, help: str, *, required: bool = False) -> AddFlags:
    return _flag("-o", "--output", type=Path, metavar=metavar, required=required, help=help)


def _words(metavar: str, help: str) -> AddFlags:
    return _flag("words", nargs="*", default=[], metavar=metavar, help=help)


def _formats(parser: ArgumentParser) -> None:
    formats = parser.add_mutually_exclusive_group()
    for name, text in (("json", "one JSON array, with an object for each row"), ("csv", "CSV")):
        formats.add_argument(
            f"--{name}", dest="format", action="store_const", const=name, help=f"print {text}"
        )


_JOB = _words("JOB.toml KEY=VALUE", "a job file, settings that override it, or settings alone")
_RESULT = _flag("file", type=Path, metavar="FILE.h5", help="a result file")
_OUTPUT = _output(
    "OUT.h5",
    "the result file (default: named after the job file). A name that ends in .csv or .json gets "
    "that format",
)
_FORCE = _switch("--force", help="replace an output that holds something else")
_SHARD = _flag(
    "--shard",
    type=_shard,
    metavar="I/N",
    help="take only part I, counted from 0, of N parts of the job",
)
_ROUNDS = _switch(
    "--rounds",
    help="with --shard: solve only what is needed next. Then merge, and repeat both for as long as "
    "the merge exits with status 3",
)
_QUIET = _switch("-q", "--quiet", help="show no progress. Warnings and errors still show")
_SOLVING = (_JOB, _OUTPUT, _FORCE, _QUIET, _formats)
_DERIVED = (_output("OUT.h5", "also save the table, for show and plot"), _FORCE, _formats)

_PLAN = (
    _flag(
        "--ranks",
        type=_positive,
        metavar="N",
        help="plan for N MPI ranks (default: those that run this command)",
    ),
    _flag(
        "--for",
        dest="planned",
        choices=("run", "levels", "dmrg"),
        help="the command to plan (default: run, or levels if Nc = L and the job sets a key of "
        "[levels])",
    ),
)

_PLOT = (
    _words(
        "FILE KEY=VALUE",
        "a result file, and the values of the rows to draw, such as U=4,8. Given a job instead, "
        "plot draws its lattice",
    ),
    _output("FIGURE", "a .png, .pdf or .svg file", required=True),
    _flag(
        "--y",
        metavar="COLUMN",
        help="what to draw (default: an error, an observable or the energy)",
    ),
    _flag(
        "--x", metavar="COLUMN", help="the x axis (default: the scanned key with the most values)"
    ),
    _switch("--limit", help="draw a run's clusters as they approach their limit at infinite Nc"),
    _flag(
        "--z",
        metavar="COLUMN",
        help="draw this in colour, as a phase diagram over the keys x and y",
    ),
    _flag("--curves", metavar="A,B", help="a curve for each value of these (default: Nc and step)"),
    _flag(
        "--panels",
        metavar="A,B",
        help="a panel for each value of these (default: the other scanned keys)",
    ),
    _switch("--logx", help="a logarithmic x axis"),
    _switch(
        "--logy", help="a logarithmic y axis or colour scale. It shows magnitudes, and drops zeros"
    ),
    *(
        _flag(
            f"--{axis}lim",
            nargs=2,
            type=_limit,
            metavar=("LOW", "HIGH"),
            help=f"the ends of the {axis} axis. The word auto leaves one of them open",
        )
        for axis in "xy"
    ),
    _flag(
        "--reference",
        type=Path,
        metavar="FILE.h5",
        help='draw these results, or "published", as a dashed line',
    ),
    _flag("--reference-label", metavar="TEXT", help="that line's name in the legend"),
    _flag(
        "--title",
        metavar="TEXT",
        help="the title, as typed (default: the keys that all rows share). '' gives none",
    ),
)

_SUBMIT = (
    _flag(
        "--shards",
        type=_positive,
        metavar="N",
        help="split the job into at most N array tasks (default: up to 500, of about an hour each)",
    ),
    _flag(
        "--ranks",
        type=_positive,
        default=1,
        metavar="N",
        help="MPI ranks of each array task (default: 1)",
    ),
    _flag(
        "--rounds",
        action=argparse.BooleanOptionalAction,
        help="whether each merge may send another array, which sees the results so far (default: "
        "if that saves time)",
    ),
    _switch("--dmrg", help="also submit the DMRG references, as an array of one-rank tasks"),
    _flag("-A", "--account", help="the account, for sbatch"),
    _flag("-p", "--partition", help="the partition, for sbatch"),
    _flag("-t", "--time", help="each task's time limit, for sbatch (default: from the plan)"),
    _flag("--mem", help="memory per node, for sbatch"),
    _flag(
        "--mem-per-cpu", metavar="MEM", help="memory per CPU, for sbatch (default: from the plan)"
    ),
    _flag(
        "--sbatch",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="any other long option of sbatch, such as qos=long or exclusive. May be repeated",
    ),
    _flag(
        "--module",
        action="append",
        default=[],
        metavar="NAME",
        help="a module that each script loads. May be repeated",
    ),
    _flag(
        "--launcher",
        default="srun",
        metavar="COMMAND",
        help='what starts the ranks, such as mpirun or "srun --mpi=pmix" (default: srun)',
    ),
    _switch("--dry-run", help="print the scripts, and submit nothing"),
)

# Each command's summary, and then its arguments.
COMMANDS: dict[str, tuple[str, *tuple[AddFlags, ...]]] = {
    "run": ("compute the energies and observables of a job", *_SOLVING, _SHARD, _ROUNDS),
    "levels": ("list the lowest levels of the exact lattice, by total momentum", *_SOLVING),
    "plan": ("estimate a job's memory and time, without solving", _JOB, *_PLAN, _SHARD, _formats),
    "clusters": ("list the shapes that a cluster of Nc cells can have, best first", _JOB, _formats),
    "bethe": ("compute the chain's exact energies, by the Bethe ansatz", *_SOLVING),
    "dmrg": ("compute a chain's reference energies, by DMRG", *_SOLVING, _SHARD),
    "compare": (
        "give a run's errors against a reference",
        _RESULT,
        _flag(
            "reference",
            type=Path,
            metavar="REFERENCE.h5",
            help='another result file, or "published"',
        ),
        *_DERIVED,
    ),
    "extrapolate": (
        "estimate the values at infinite Nc, with error bars",
        _words("FILE KEY=VALUE", "a result file; or a job, whose clusters are then solved first"),
        *_DERIVED,
        _QUIET,
    ),
    "show": ("print a result file", _RESULT, _formats),
    "plot": ("draw a result file, or a job's lattice, momenta and bands", *_PLOT),
    "submit": ("send a job to Slurm, or whatever it still lacks", _JOB, _OUTPUT, *_SUBMIT, _FORCE),
    "status": ("tell what is done, running, failed and missing", _JOB, _OUTPUT, _formats),
    "stop": ("make a submitted job save its work and leave the queue", _JOB, _OUTPUT),
    "merge": (
        "join the shards of a job",
        _flag("parts", type=Path, nargs="+", metavar="PART.h5", help="the files of all its shards"),
        _output("OUT.h5", "the result file", required=True),
        _FORCE,
        _formats,
    ),
    "doctor": (
        "check that MPI, PETSc, SLEPc, HDF5, BLAS and TeNPy work together",
        _switch("--json", help="print the findings as JSON"),
    ),
}
