"""The commands and their flags."""

import argparse
import re
import textwrap
from argparse import Namespace
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NoReturn

from hpcclust._version import VERSION
from hpcclust.cli.words import split_words
from hpcclust.errors import InputError
from hpcclust.keywords import COMMAND_KEYS, meanings

EXAMPLES = """examples:
  hpcclust run L=48 Nc=4 U=4
  hpcclust run L=48 "Nc=[2,4,6]" U=4 filling=0.75 --json
  hpcclust run lattice=triangular L=12x12 Nc=4 U=0:8:2
  mpirun -n 8 hpcclust run scan.toml -o scan.h5

`hpcclust COMMAND --help` lists a command's flags and keys."""

SCANS = """A list or a range scans a number of the model, the clusters or the ensemble:
  U=1,2,4   "U=[1, 2, 4]"   U=0:8:0.5   "T={start=0.01, stop=10, num=13, log=true}" """.rstrip()


class Answered(Exception):
    """The command line asked only for this text: the help or the version."""


class Parser(argparse.ArgumentParser):
    """Raises where argparse would print, so that one rank can speak for all."""

    def __init__(self, command: str) -> None:
        summary = COMMANDS[command][0]
        super().__init__(prog=f"hpcclust {command}", description=summary, allow_abbrev=False)
        self._command = command
        # Before Python 3.14, argparse takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?[0-9]")

    def print_help(self, file: object = None) -> NoReturn:
        raise Answered(self.format_help() + _keys_help(self._command))

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def parse(words: Sequence[str]) -> Namespace:
    if not words:
        raise InputError(f"give a command: {', '.join(COMMANDS)} (see `hpcclust --help`)")
    command, *rest = words
    if command == "--version":
        raise Answered(f"hpcclust {VERSION}\n")
    if command in ("-h", "--help"):
        raise Answered(_overview())
    if command not in COMMANDS:
        raise InputError(_no_such_command(command))
    parser, (_, *groups) = Parser(command), COMMANDS[command]
    for add in groups:
        add(parser)
    arguments, unknown = parser.parse_known_intermixed_args(rest, Namespace(command=command))
    if unknown:
        hint = ". A job's keys are set as KEY=VALUE" if "words" in arguments else ""
        parser.error(f"{unknown[0]!r} is not an argument of {command}{hint}")
    if "words" in arguments:
        arguments.job, arguments.settings = split_words(arguments.words)
    return arguments


def _overview() -> str:
    commands = "\n".join(f"  {name:<12} {summary}" for name, (summary, *_) in COMMANDS.items())
    return (
        "usage: hpcclust COMMAND [JOB.toml] [KEY=VALUE ...] [-o OUT.h5] [--json | --csv]\n"
        "       hpcclust --version\n\n"
        "The Hubbard model in momentum space, by clusters of momenta.\n\n"
        f"commands:\n{commands}\n\n{EXAMPLES}\n"
    )


def _keys_help(command: str) -> str:
    if command not in COMMAND_KEYS:
        return ""
    lines = (f"  {key:<14} {text}" for key, text in meanings(COMMAND_KEYS[command]).items())
    observables = ""
    if command == "run":
        from hpcclust.job import OBSERVABLES

        observables = "\n" + textwrap.fill(f"observables: {', '.join(OBSERVABLES)}", 96) + "\n"
    return "\nkeys:\n" + "\n".join(lines) + f"\n{observables}\n{SCANS}\n"


def _no_such_command(word: str) -> str:
    if near := get_close_matches(word.lower(), COMMANDS, n=1):
        return f"there is no command {word!r}. Did you mean `hpcclust {near[0]}`?"
    return f"the command comes first, and {word!r} is none of {', '.join(COMMANDS)}"


def _positive(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1, not {text!r}")
    return int(text)


def _part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text)
    if not match or int(match[1]) >= int(match[2]):
        raise argparse.ArgumentTypeError(f"expected I/N with I from 0 to N-1, not {text!r}")
    return int(match[1]), int(match[2])


def _limit(text: str) -> float | None:
    try:
        return None if text.lower() == "auto" else float(text.replace("−", "-"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def _job(parser: Parser) -> None:
    parser.add_argument(
        "words",
        nargs="*",
        metavar="JOB.toml KEY=VALUE",
        default=[],
        help="a job file, settings that override it, or both",
    )


def _formats(parser: Parser) -> None:
    formats = parser.add_mutually_exclusive_group()
    for name, text in (("json", "one JSON array, an object a row"), ("csv", "CSV")):
        formats.add_argument(
            f"--{name}", dest="format", action="store_const", const=name, help=f"print {text}"
        )


def _output(text: str, *, required: bool = False) -> Callable[[Parser], None]:
    def add(parser: Parser) -> None:
        parser.add_argument(
            "-o", "--output", type=Path, metavar="OUT.h5", required=required, help=text
        )

    return add


def _force(parser: Parser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace an output that holds something else"
    )


def _shard(parser: Parser) -> None:
    parser.add_argument(
        "--shard", type=_part, metavar="I/N", help="only part I (from 0) of N parts of the job"
    )


def _quiet(parser: Parser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def _result(parser: Parser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.h5", help="a result file")


def _plan(parser: Parser) -> None:
    parser.add_argument(
        "--ranks", type=_positive, metavar="N", help="MPI ranks (default: those running)"
    )
    parser.add_argument(
        "--for",
        dest="planned",
        choices=("run", "levels", "dmrg"),
        help="the command to plan (default: run, or levels if the job sets its keys and Nc = L)",
    )


def _compare(parser: Parser) -> None:
    parser.add_argument("reference", type=Path, metavar="REFERENCE.h5", help='or "published"')


def _merge(parser: Parser) -> None:
    parser.add_argument("parts", type=Path, nargs="+", metavar="PART.h5", help="every shard")


def _plot(parser: Parser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FIGURE", help="a .png, .pdf or .svg")
    add("--x", metavar="COLUMN", help="along the x axis (default: the scanned parameter)")
    add("--y", metavar="COLUMN", help="what to draw")
    add("--z", metavar="COLUMN", help="in colour, as a phase diagram over the parameters x and y")
    add("--curves", metavar="COLUMNS", help="a curve for each value of this (default: Nc)")
    add("--panels", metavar="COLUMNS", help="a panel for each value of this")
    add("--logx", action="store_true", help="a logarithmic x axis")
    add("--logy", action="store_true", help="a logarithmic y axis")
    add("--title", metavar="TEXT", help="a title above the figure")
    for axis in "xy":
        add(f"--{axis}lim", nargs=2, type=_limit, metavar=("LOW", "HIGH"), help="numbers, or auto")
    add("--reference", type=Path, metavar="FILE.h5", help='results or "published", dashed')
    add("--reference-label", metavar="TEXT", help="the reference's name in the legend")
    add(
        "words",
        nargs="*",
        default=[],
        metavar="FILE KEY=VALUE",
        help="a result file, and values of the rows to draw; or a job, to draw its lattice",
    )


def _submit(parser: Parser) -> None:
    add = parser.add_argument
    add("--shards", type=_positive, metavar="N", help="tasks an array (default: an hour each)")
    add("--ranks", type=_positive, default=1, metavar="N", help="MPI ranks a task (default: 1)")
    add("--dmrg", action="store_true", help="also submit the DMRG references, as an array")
    add("-A", "--account", help="for sbatch")
    add("-p", "--partition", help="for sbatch")
    add("--mem", help="a node's memory, for sbatch")
    add("--mem-per-cpu", metavar="MEM", help="for sbatch (default: from the plan)")
    add("-t", "--time", help="a task's limit, as sbatch takes it (default: from the plan)")
    add("--sbatch", action="append", default=[], metavar="NAME[=VALUE]", help="such as qos=long")
    add("--module", action="append", default=[], metavar="NAME", help="to load; may be repeated")
    add("--launcher", default="srun", metavar="COMMAND", help="starts the ranks (default: srun)")
    add("--dry-run", action="store_true", help="print the scripts, and submit nothing")


def _doctor(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")


_JOB = (_job, _output("the result file (default: named after the job)"))
_SOLVING = (*_JOB, _force, _quiet)
_DERIVED = (_output("also save the table"), _force, _formats)

COMMANDS: dict[str, tuple[str, *tuple[Callable[[Parser], None], ...]]] = {
    "run": ("energies and observables of a job", *_SOLVING, _shard, _formats),
    "levels": ("levels of one sector of the exact lattice", *_SOLVING, _formats),
    "plan": ("sizes, memory and rough time, without solving", _job, _plan, _shard, _formats),
    "clusters": ("the shapes that a cluster of Nc cells can have, best first", _job, _formats),
    "bethe": ("reference energies from the Bethe ansatz", *_SOLVING, _formats),
    "dmrg": ("reference energies from DMRG", *_SOLVING, _shard, _formats),
    "compare": ("a run's errors against a reference", _result, _compare, *_DERIVED),
    "extrapolate": ("a run's energies at infinite Nc, with error bars", _result, *_DERIVED),
    "show": ("print a result file", _result, _formats),
    "plot": ("draw a result file, or a job's lattice, momenta and bands", _plot),
    "submit": ("send a job to Slurm, or whatever it still lacks", *_JOB, _submit, _force),
    "status": ("what is done, running, failed and missing", *_JOB, _formats),
    "merge": (
        "join the shards of a job",
        _merge,
        _output("the result file", required=True),
        _force,
        _formats,
    ),
    "doctor": ("check MPI, PETSc, SLEPc, HDF5, BLAS and TeNPy", _doctor),
}
