"""The lines and numbers of a text file, as Fortran writes them."""

import copy
import re
from decimal import Decimal
from pathlib import Path
from typing import NoReturn

from hpcclust.errors import InputError
from hpcclust.jobfile.syntax import decode
from hpcclust.jobfile.values import LARGEST_REAL, plain, shortened

MOST_BYTES = 32 * 2**20
INTEGER = re.compile(r"[+-]?[0-9]{1,6}")
# Fortran leaves no space before a number that fills its field.
BEFORE_MINUS = re.compile(r"(?<=[0-9.])(?=-)")
# It writes 1.0D-3, and drops the letter from an exponent of three digits.
_REAL = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[edq]([+-]?[0-9]{1,4})|([+-][0-9]{3}))?")


class Lines:
    """The lines of a file that hold something, in lower case and without comments.

    Errors name the last line that was taken.

    Attributes:
        header: The file's first line, whole.
    """

    def __init__(self, path: Path, most_bytes: int = MOST_BYTES) -> None:
        try:
            with path.open("rb") as file:
                data = file.read(most_bytes + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"can't read the hoppings file {path}: {reason}") from None
        if len(data) > most_bytes:
            raise InputError(f"{path} is larger than hoppings may be ({most_bytes >> 20} MiB)")
        lines = re.split(r"\r{0,2}\n|\r", plain(decode(data)).rstrip("\0\x1a").lower())
        kept = ((n, re.split("[#!]", line)[0].rstrip()) for n, line in enumerate(lines, 1))
        self._left = [(n, line) for n, line in kept if line][::-1]
        self.header = next((line for line in lines if line.strip()), "")
        self.path, self.number, self.text = path, 1, ""

    def __bool__(self) -> bool:
        return bool(self._left)

    def skip_title(self, fields: int = 1) -> None:
        """Pass over the first line, unless it has been deleted and `fields` numbers stand there."""
        if self._left:
            number, text = self._left[-1]
            pattern = INTEGER if fields == 1 else _REAL
            is_data = len(text.split()) == fields and all(map(pattern.fullmatch, text.split()))
            if not is_data and (number == 1 or re.search("[a-z]", text)):
                self._left.pop()

    def next_fields(self) -> list[str]:
        """The fields of the line that `take` would give."""
        return BEFORE_MINUS.sub(" ", self._left[-1][1]).split() if self._left else []

    def take(self, what: str) -> str:
        if not self._left:
            self.cut_short(what)
        self.number, self.text = self._left.pop()
        return self.text

    def rest(self) -> "Lines":
        """The lines that are left, to be taken without taking these."""
        rest = copy.copy(self)
        rest._left = self._left.copy()
        return rest

    def until(self, end: str) -> "Lines":
        """Take the lines before the next one that starts with `end`, as lines of their own."""
        part, taken = copy.copy(self), []
        while self and not self.take("").lstrip().startswith(end):
            taken.append((self.number, self.text))
        part._left = taken[::-1]
        return part

    def integers(self, what: str, count: int | None = None) -> list[int]:
        fields = BEFORE_MINUS.sub(" ", self.take(what)).split()
        if not all(map(INTEGER.fullmatch, fields)) or count not in (None, len(fields)):
            self.refuse(f"expected {what}")
        return list(map(int, fields))

    def vector(self, what: str, after: int = 0) -> list[float]:
        """Three numbers, which follow `after` other fields."""
        fields = BEFORE_MINUS.sub(" ", self.take(what)).replace(",", " ").split()
        if len(numbers := decimals(fields[after : after + 3])) != 3:
            self.refuse(f"expected {what}")
        return list(map(float, numbers))

    def cut_short(self, what: str) -> NoReturn:
        raise InputError(f"{self.path} is cut short: after line {self.number} it lacks {what}")

    def refuse(self, problem: str) -> NoReturn:
        text = shortened(" ".join(self.text.split()))
        raise InputError(f"{self.path}, line {self.number}, {text!r}: {problem}")


def decimals(fields: list[str]) -> list[Decimal]:
    """The fields as numbers that remember their digits. None at all if one is not a number."""
    matches = filter(None, map(_REAL.fullmatch, fields))
    numbers = [Decimal(f"{match[1]}e{match[2] or match[3] or 0}") for match in matches]
    is_valid = len(numbers) == len(fields) and all(abs(x) <= LARGEST_REAL for x in numbers)
    return numbers if is_valid else []
