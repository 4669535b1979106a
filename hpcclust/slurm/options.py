"""What the user asks of a submission."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from hpcclust.errors import InputError

# sbatch's long options without their dashes; None is the value of one that takes none.
Sbatch = Mapping[str, str | None]

# Options on which the shards, their logs or the merge's place in the queue depend.
_RESERVED = (
    *("array", "chdir", "clusters", "dependency", "error", "ntasks", "output"),
    *("parsable", "quiet", "test-only", "wait", "wrap"),
)
# Options that `submit` looks at, each with the shortest abbreviation that sbatch takes.
_ABBREVIATED = {"exclusive": "exclus", "partition": "part", "cpus-per-task": "cpus-per-t"}
_ABBREVIATED |= {"mem-per-cpu": "mem-per-c"}
# sbatch's options that are flags of `submit` too.
OWN_FLAGS = ("account", "partition", "time", "mem", "mem-per-cpu")


@dataclass(frozen=True, slots=True)
class Options:
    shards: int | None = None
    ranks: int = 1
    dmrg: bool = False
    sbatch: Sbatch = field(default_factory=dict)
    modules: tuple[str, ...] = ()
    launcher: str = "srun"
    force: bool = False
    rounds: bool | None = None

    def flags(self) -> list[str]:
        """The flags of `submit` that give these options, apart from --shards."""
        flags = [f"--ranks={self.ranks}"] if self.ranks > 1 else []
        flags += [f"--launcher={self.launcher}"] if self.launcher != "srun" else []
        flags += [f"--module={module}" for module in self.modules]
        for name, value in self.sbatch.items():
            prefix = "--" if name in OWN_FLAGS else "--sbatch="
            flags.append(prefix + spell(name, value))
        flags += {True: ["--rounds"], False: ["--no-rounds"], None: []}[self.rounds]
        return flags + ["--dmrg"] * self.dmrg + ["--force"] * self.force

    def launcher_words(self) -> list[str]:
        try:
            words = shlex.split(self.launcher)
        except ValueError as error:
            raise InputError(f"--launcher {self.launcher!r}: {error}") from None
        if not words:
            raise InputError("--launcher is empty. Give srun or mpirun, with any flags of theirs")
        return words


def spell(name: str, value: str | None) -> str:
    return name if value is None else f"{name}={value}"


def sbatch_options(words: Iterable[str]) -> Sbatch:
    """Options for sbatch, from words such as qos=long, --qos=long or exclusive."""
    options: dict[str, str | None] = {}
    for word in words:
        match = re.fullmatch(r"(?:--)?([a-z][a-z0-9-]+)(?:=(.+))?", word, re.DOTALL)
        if not match:
            raise InputError(f"expected a long option of sbatch, such as qos=long, not {word!r}")
        name, value = match.groups()
        if any(reserved.startswith(name) for reserved in _RESERVED):  # sbatch takes abbreviations
            hint = "Use --ranks" if "ntasks".startswith(name) else "Use a script of your own"
            raise InputError(f"submit sets or relies on sbatch's --{name}. {hint}")
        for whole, shortest in _ABBREVIATED.items():
            name = whole if whole.startswith(name) and name.startswith(shortest) else name
        if name in options:
            raise InputError(f"sbatch's --{name} is given twice")
        options[name] = value
    if {"mem", "mem-per-cpu"} <= options.keys():
        raise InputError("sbatch takes --mem, which is for a node, or --mem-per-cpu, but not both")
    return options


def time_seconds(text: str | None) -> float:
    """A time limit as sbatch reads it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. Zero is no limit."""
    if str(text).lower() in ("infinite", "unlimited"):
        return math.inf
    match = re.fullmatch(r"(?:([0-9]{1,6})-)?([0-9]{1,9}(?::[0-9]{1,9}){0,2})", text or "")
    if not match:
        raise InputError(f"expected a time such as 90, 12:00:00 or 2-00:00:00, not {text!r}")
    parts = [int(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    seconds = sum(part * unit for part, unit in zip(parts, units, strict=False))
    return seconds + 86400 * int(match[1] or 0) or math.inf


def time_text(seconds: float) -> str:
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    days, hours = divmod(hours, 24)
    return f"{f'{days}-' if days else ''}{hours:02}:{minutes:02}:00"
