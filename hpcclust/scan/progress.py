"""Progress and warnings, on standard error."""

import math
import sys
import time

_QUIET_SECONDS = 3.0
_SPANS = (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60))


def spell_seconds(seconds: float) -> str:
    if seconds > 1000 * _SPANS[0][1]:
        return "over 1000 years"
    for unit, span in _SPANS:
        if seconds >= 2 * span:
            return f"{seconds / span:.{1 if seconds < 10 * span else 0}f} {unit}"
    return f"{math.ceil(seconds)} s"


def tell(message: str) -> None:
    _write(f"hpcclust: {message}\n")


def warn(message: str) -> None:
    tell(f"warning: {message}")


def in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel")


class Progress:
    """One line that a terminal overwrites, or ever rarer lines in a log. Short runs show none."""

    def __init__(self, enabled: bool) -> None:
        is_tty = sys.stderr is not None and sys.stderr.isatty()
        self._terminal = enabled and (is_tty or in_notebook())
        # A notebook heeds a carriage return, but no escape code.
        self._erase = "\x1b[K" if is_tty else " " * 100 + "\r"
        self._start = self._round_start = time.monotonic()
        self._due = self._start + _QUIET_SECONDS if enabled else math.inf
        self._last_line = ""
        self._round = 0
        self._tasks, self._work, self._duration = 0, 0.0, 0.0

    def begin_round(self, tasks: int, work: float, duration: float) -> None:
        """`work` is estimated seconds summed over the ranks; `duration` is estimated wall time."""
        self._round += 1
        self._round_start = time.monotonic()
        self._tasks, self._work, self._duration = tasks, work, duration

    def show(self, tasks: int, work: float, silence: float = 0.0) -> None:
        """Show the `tasks` and `work` done, if a line is due within the next `silence` seconds."""
        now = time.monotonic()
        if now + silence < self._due or tasks == self._tasks:
            return
        fraction = work / self._work
        elapsed = now - self._round_start
        # The estimates give way to the measured pace over the first tenth of the work.
        trust = min(1.0, 10 * fraction)
        measured = elapsed / fraction if fraction else 0.0
        left = (1 - fraction) * (trust * measured + (1 - trust) * max(self._duration, elapsed))
        stage = f"pass {self._round}: " if self._round > 1 else ""
        line = (
            f"hpcclust: {stage}{tasks} of {self._tasks} tasks, {math.floor(100 * fraction)}% of "
            f"the work; about {spell_seconds(max(left, 1))} left"
        )
        # The cursor goes back to the margin, so that a warning overwrites the line.
        _write(f"{self._erase}{line}\r" if self._terminal else f"{line}\n")
        self._last_line = line
        pause = 0.5 if self._terminal else min(max(5.0, (now - self._start) / 5), 600.0)
        self._due = now + pause

    def clear(self) -> None:
        if self._terminal and self._last_line:
            _write(self._erase)


def _write(text: str) -> None:
    """A closed pipe or a log on a full disk is no reason to stop solving."""
    try:
        if sys.stderr is not None:
            sys.stderr.write(text)
            sys.stderr.flush()
    except OSError:
        return
