"""TOML as people save and type it.

Every bare value is put in quotes before the TOML parser sees it. That admits `1/2` and `8x8`, and
keeps `0x1` a pair of indices, which TOML would take for a hexadecimal number.
"""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.ranges import MOST_POINTS
from hpcclust.jobfile.values import plain, shortened

MOST_BYTES = 4 * 2**20
# The limit for a job that was written out with the hoppings of a Wannier90 file in it.
_MOST_BYTES_WITH_HOPPINGS = 64 * 2**20
_DEEPEST = 8

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TOKEN = re.compile(
    r"""
      (?P<comment> \#[^\n]* )
    | (?P<string> "{3} (?:[^"\\]|\\[\s\S]|"(?!""))*+ "{0,5} | '{3} (?:[^']|'(?!''))*+ '{0,5}
                | " (?:[^"\\\n]|\\.)*+ "? | ' [^'\n]*+ '? )
    | (?P<word> (?=\S) (?: \([-+0-9,\ ]{1,60}\) | [^\n"'\#,\[\]{}=] )++ )
    | [ \t]+ | [\s\S]
    """,
    re.VERBOSE,
)
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # copied from Markdown with the example
_REST_OF_LINE = re.compile(r"[^\n#]*")


def read_text(path: Path) -> str:
    """The text of a job file. Refuses a file that is too large, or is clearly something else."""
    try:
        with path.open("rb") as file:
            data, most = file.read(MOST_BYTES + 1), MOST_BYTES
            if len(data) > most and b"\n[[model.hoppings]]\n" in data:
                most = _MOST_BYTES_WITH_HOPPINGS
                data += file.read(most)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"can't read the job file {path}: {reason}") from None
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not a job. Name an output with -o")
    if path.name.lower().endswith(("hr.dat", "tb.dat")):
        raise InputError(f"{path} holds hoppings, not a job. Give it as hoppings={path}")
    if len(data) > most:
        raise InputError(
            f"{path} is larger than a job file may be ({most >> 20} MiB). "
            "Write a long scan as { start = 0, stop = 8, num = 1001 }"
        )
    if data.count(b",") > MOST_POINTS:  # known long before the parser would be done
        raise InputError(f"{path} lists more values than the limit of {MOST_POINTS:,}")
    text = decode(data).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save the job as plain text, in UTF-8")
    return text


def parse(text: str) -> dict[str, Any]:
    """The document, with every number and word as a string."""
    text = plain(re.sub(r"\r{1,2}\n|\r", "\n", text))
    text = _FENCE.sub("", text)
    try:
        return tomllib.loads("".join(_quote_words(text)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text)) from None


def parse_override(override: str) -> dict[str, Any]:
    key, equals, value = override.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f"{shortened(override)!r} is not KEY=VALUE, such as U=4 (no spaces)")
    if key.strip().lower() == "hoppings" and value.strip()[0] not in "[{\"'":
        return {"hoppings": value}  # a path, in which # and \ mean nothing
    if key.strip().lower() in ("terms", "pairing") and value.strip()[0] not in "[{\"'":
        return {key.strip(): value}  # an operator's text, which may run over several lines
    if plain(key).strip().endswith("'") and key.count("'") < 2:
        return {key: value}  # t', which is no key, but gets a hint
    try:
        return parse(override)
    except InputError:
        if key.strip().lower() == "operators":
            example = "'operators={spins=\"Sz[0] Sz[1]\"}'"
            raise InputError(f"operators needs each text in quotes, as in {example}") from None
        raise InputError(
            f"can't read {shortened(override)!r}. Write KEY=VALUE, and put a list or a range "
            "in quotes for the shell: 'U=[1, 4, 8]', 'U={start=0, stop=8, num=17}'"
        ) from None


def decode(data: bytes) -> str:
    """Text in whichever encoding it was saved."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) // 4:  # mostly ASCII, as UTF-16 without a mark
        return data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # Any code page will do for a comment. Elsewhere only dashes, quotes and × mean anything.
        code, sign, comment = line.partition(b"#")
        if sign:
            return _decode_line(code) + "#" + comment.decode("cp1252", errors="replace")
        return line.decode("cp1252", errors="replace")


def _quote_words(text: str) -> Iterator[str]:
    """The text's tokens, with bare values in quotes. Line numbers stay the same, for errors."""
    position, depth, dots, in_value = 0, 0, 0, False
    while match := _TOKEN.match(text, position):
        token, position = match[0], match.end()
        if match.lastgroup == "comment":
            continue
        if match.lastgroup == "word":
            if in_value and depth == 0 and (rest := _REST_OF_LINE.match(text, match.start())):
                token, position = _quoted(rest[0]), rest.end()
            elif in_value and not text.startswith("=", position):
                token = _quoted(token)
            else:
                dots += token.count(".")
        elif token == "=":
            in_value, dots = True, 0
        elif token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        elif token == "\n" and depth == 0:
            in_value, dots = False, 0
        if max(depth, dots) > _DEEPEST:  # the TOML parser would recurse, or take quadratic time
            line = text.count("\n", 0, position) + 1
            raise InputError(f"line {line} is nested more deeply than any job can be")
        yield token


def _quoted(word: str) -> str:
    return json.dumps(word.strip(), ensure_ascii=False)


def _explain(message: str, text: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at line (\d+), column \d+\)$", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    if message.startswith("Cannot declare"):
        cause = "this table is given twice. Join the two; only [[clusters]] may be repeated"
    elif message.startswith(("Cannot overwrite", "Duplicate inline", "Cannot mutate")):
        cause = "this key is given twice. Keep one, or scan with a list such as [4, 5]"
    else:
        reason = shortened(message.rpartition(" (at ")[0])
        cause = (
            f"not valid TOML ({reason[:1].lower()}{reason[1:]}). A line is KEY = VALUE, "
            "a [table] or a # comment, and each bracket and quote must be closed"
        )
    return f"line {number}, {shortened(lines[number - 1].strip())!r}: {cause}"
