"""Quoting users' text for scripts and commands, so that it stays on one line and is never run."""

import os
import re
import shlex
from collections.abc import Iterable

from hpcclust.errors import InputError


def shell_word(word: object) -> str:
    """One word for bash. Bytes that aren't plain ASCII are spelt out, for any locale to pass on."""
    text = str(word)
    if text.isascii() and text.isprintable():
        return shlex.quote(text)
    spelt = re.sub(rb"[^ -~]|['\\]", lambda byte: b"\\x%02x" % byte[0][0], os.fsencode(text))
    return f"$'{spelt.decode()}'"


def shell_line(words: Iterable[object]) -> str:
    return " ".join(map(shell_word, words))


def path_word(path: os.PathLike[str]) -> str:
    """A path that a command line can't take for a flag or for KEY=VALUE."""
    text = os.fspath(path)
    return f"./{text}" if re.match(r"-|[^/]*=", text) else text


def directive(name: str, value: str | None) -> str:
    """An #SBATCH line. sbatch knows quotes and backslashes, but has no spelling for a newline."""
    if value is None:
        return f"#SBATCH --{name}"
    if not value.isprintable():
        raise InputError(f"sbatch option --{name} can't hold a control character: {value!r}")
    if not re.fullmatch(r"[\w%@:,./=+-]+", value, re.ASCII):
        value = '"{}"'.format(re.sub(r'(["\\])', r"\\\1", value))
    return f"#SBATCH --{name}={value}"
