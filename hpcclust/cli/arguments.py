"""Reading a command line, and answering --help."""

import argparse
import re
from argparse import Namespace
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NoReturn

from hpcclust._version import VERSION
from hpcclust.cli.flags import COMMANDS
from hpcclust.cli.observable_names import LISTED
from hpcclust.cli.words import split_words
from hpcclust.errors import InputError
from hpcclust.keywords import COMMAND_KEYS, key_lines

EXAMPLES = """examples:
  hpcclust run L=48 Nc=4 U=4
  hpcclust run L=48 "Nc=[2,4,6]" U=4 filling=0.75 --json
  hpcclust run lattice=triangular L=12x12 Nc=4 U=0:8:2
  mpirun -n 8 hpcclust run scan.toml -o scan.h5

`hpcclust COMMAND --help` lists a command's flags and keys."""

SCANS = """A list or a range scans a number of the model, the clusters or the ensemble:
  "U=[1, 2, 4]"   U=0:8:0.5   "T={start=0.01, stop=10, num=13, log=true}" """.rstrip()


class Answered(Exception):
    """The command line asked only for this text: the help or the version."""


class Parser(argparse.ArgumentParser):
    """Raises where argparse would print, so that one rank can speak for all."""

    def __init__(self, command: str) -> None:
        summary, *groups = COMMANDS[command]
        super().__init__(prog=f"hpcclust {command}", description=summary, allow_abbrev=False)
        self._command = command
        # Before Python 3.14, argparse takes -1e-3 for a flag.
        self._negative_number_matcher = re.compile(r"-\.?[0-9]")
        for add_flags in groups:
            add_flags(self)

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
    parser = Parser(command)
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
    lines = key_lines(COMMAND_KEYS[command], "  {key:<14} ", hanging=17)
    observables = LISTED if command == "run" else ""
    return f"\nkeys:\n{lines}\n{observables}\n{SCANS}\n"


def _no_such_command(word: str) -> str:
    if near := get_close_matches(word.lower(), COMMANDS, n=1):
        return f"there is no command {word!r}. Did you mean `hpcclust {near[0]}`?"
    return f"the command comes first, and {word!r} is none of {', '.join(COMMANDS)}"
