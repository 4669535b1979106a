"""Telling a job file from KEY=VALUE settings, among the words that a shell passes on."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hpcclust.errors import InputError

_OPENS = re.compile(r"\w+=[\[{]")
# The shell makes U=start=0 U=stop=8 U=num=17 of U={start=0,stop=8,num=17}.
_RANGE_PART = re.compile(r"(\w+)=(start|stop|num|step|log)=(.+)", re.IGNORECASE)


def split_words(words: Sequence[str]) -> tuple[Path | None, list[str]]:
    """The job file, if there is one, and the KEY=VALUE settings."""
    words = _mended(words)
    files = [word for word in words if _is_path(word)]
    torn = any(file.endswith((",", "]", "}")) and not os.path.exists(file) for file in files)
    if len(files) > 1 or torn:
        raise InputError(
            f"expected KEY=VALUE settings and at most one job file, not {' '.join(files)!r}. "
            'Write a setting without spaces, or in quotes: "U=[1, 4]"'
        )
    return Path(files[0]) if files else None, [word for word in words if word not in files]


def _mended(words: Sequence[str]) -> list[str]:
    """With each list or range in one word again, where the shell split it for want of quotes."""
    mended: list[str] = []
    for word in words:
        last = mended[-1] if mended else ""
        part = _RANGE_PART.fullmatch(word)
        if _OPENS.match(last) and sum(map(last.count, "[{")) > sum(map(last.count, "]}")):
            mended[-1] += f" {word}"
        elif part and last.startswith(f"{part[1]}={{") and f"{part[2]}=" not in last:
            mended[-1] = f"{last[:-1]}, {part[2]}={part[3]}}}"
        else:
            mended.append(f"{part[1]}={{{part[2]}={part[3]}}}" if part else word)
    return mended


def _is_path(word: str) -> bool:
    # A stray file called U=4 must not turn that setting into a job; ./U=4 names the file.
    key, equals, value = word.partition("=")
    if not equals or "/" in key or word.lower().endswith((".toml", ".h5", ".csv", ".json")):
        return True
    return "/" in value and os.path.isfile(word)
