"""One block's lowest energy as a function of the twist, known at the nodes of Chebyshev pieces."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

# Below this degree a piece joins its nodes by straight lines, with a strict bound on the sag.
_TRUSTED_DEGREE = 8
_HIGHEST_DEGREE = 32


@dataclass(frozen=True)
class Span:
    """An interval of twists, with `degree` + 1 Chebyshev nodes."""

    start: float
    end: float
    degree: int = 2

    @cached_property
    def nodes(self) -> np.ndarray:
        """The twists, ascending. They include those of half the degree, to the last bit."""
        shares = (1 - np.sin(np.pi * (0.5 - np.arange(self.degree + 1) / self.degree))) / 2
        return np.asarray(self.start * (1 - shares) + self.end * shares)


class Piece:
    """Interpolates a branch over one span, and estimates its own `error`.

    `curvature` bounds ∂²H/∂θ², and so how fast the lowest level can bend upward. With `slopes` as
    well as energies, the same nodes fix a series of twice the degree.
    """

    def __init__(
        self, span: Span, energies: np.ndarray, curvature: float, slopes: np.ndarray | None = None
    ) -> None:
        self.span, self._energies = span, energies
        degree = span.degree if slopes is None else 2 * span.degree + 1
        self.trusted = degree >= _TRUSTED_DEGREE
        self.error = curvature * float(np.diff(span.nodes).max()) ** 2 / 8
        if not self.trusted:
            return
        nodes = self._scaled(span.nodes)
        rows, values = chebyshev.chebvander(nodes, degree), energies
        if slopes is not None:
            derivatives = chebyshev.chebval(nodes, chebyshev.chebder(np.eye(degree + 1))).T
            rows = np.vstack([rows, derivatives])
            values = np.append(energies, slopes * (span.end - span.start) / 2)
        self._series = np.linalg.solve(rows, values)
        # At a kink the terms fall only as 1/n², and the tail is n times its first term.
        self.error = degree / 2 * self._size_near(degree)

    def __call__(self, twists: np.ndarray) -> np.ndarray:
        if self.trusted:
            return np.asarray(chebyshev.chebval(self._scaled(twists), self._series))
        return np.asarray(np.interp(twists, self.span.nodes, self._energies))

    def refined(self) -> list[Span]:
        """The spans to try next: twice the degree while that pays, else two halves."""
        start, end, degree = self.span.start, self.span.end, self.span.degree
        if self.trusted:
            top = len(self._series) - 1
            if top >= _HIGHEST_DEGREE or self._size_near(top) > self._size_near(top // 2) / 10:
                centre = float(self.span.nodes[degree // 2])
                return [Span(start, centre, 4), Span(centre, end, 4)]
        return [Span(start, end, 2 * degree)]

    def _size_near(self, degree: int) -> float:
        """The largest of the last few terms up to this degree, since any one may vanish."""
        terms = 2 if len(self._series) == self.span.degree + 1 else 3
        return float(np.abs(self._series[degree + 1 - terms : degree + 1]).max())

    def _scaled(self, twists: np.ndarray) -> np.ndarray:
        return (2 * twists - self.span.start - self.span.end) / (self.span.end - self.span.start)
