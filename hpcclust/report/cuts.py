"""A spectrum at one frequency, over the Brillouin zone: Fermi surfaces, and the zeros of G."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from hpcclust.errors import InputError
from hpcclust.report.curves import Chart, Curves, Trace
from hpcclust.report.figure import coloured_figure, curve_figure
from hpcclust.report.labels import label, spelled
from hpcclust.report.layout import Names, arrange, only_row, with_values
from hpcclust.report.maps import draw_field
from hpcclust.report.zone import along_line
from hpcclust.results import Results, Row
from hpcclust.rows.arrays import (
    axes_of,
    frequency_of,
    has_spins,
    is_green,
    is_spatial,
    observable_of,
    row_lattice,
    spatial_grid,
)
from hpcclust.rows.parameters import dimension


class Cut:
    """The observable `y` at the frequency nearest to the one that is typed after `key`."""

    def __init__(self, results: Results, y: str, key: str, typed: str) -> None:
        if "omega" not in axes_of(y) or not is_spatial(y):
            raise InputError(f"{key}=VALUE cuts a spectrum that depends on momentum, unlike {y}")
        self._results, observable = with_values(results, y), observable_of(y)
        # G, whose unit is one over an energy, has poles and zeros. Σ has neither to show.
        self._is_propagator = bool(observable and is_green(y) and observable.energy_power < 0)
        if (name := frequency_of(self._results[0], y)) != key:
            raise InputError(f"the frequencies of {y} are in {name} here, so give {name}=VALUE")
        try:
            self._y, self._key, self._frequency = y, key, float(typed)
        except ValueError:
            raise InputError(f"{key} takes one number here, not {typed!r}") from None

    def figure(self, curves: Names, panels: Names, *, logx: bool, logy: bool) -> Figure:
        results, on_ring = self._results, {dimension(row) == 1 for row in self._results}
        if on_ring == {True}:
            chart = Chart(
                self._trace, rf"${spatial_grid(results[0], self._y).letter} / \pi$", self._label
            )
            layout = arrange(results, (), curves, panels)
            return curve_figure([Curves(results, layout, chart)], logx=logx, logy=logy)
        if True in on_ring:
            raise InputError("a ring and a plane can't share a figure; choose one with L=VALUE")
        if curves or logx:
            raise InputError(f"{self._y} is drawn as a map here, with no curves and no log x axis")
        scale = self._scale(log=logy)

        def draw(panel: Axes, rows: Sequence[Row]) -> tuple[str, str]:
            row = only_row(rows, self._y)
            lattice = row_lattice(row, results.job)
            return draw_field(panel, spatial_grid(row, self._y), lattice, self._values(row), scale)

        layout = arrange(results, (), None, panels)
        figure = coloured_figure(results, layout, draw, scale, self._label)
        if isinstance(scale.norm, AsinhNorm):  # whose own ticks crowd around 0
            top = float(f"{0.6 * scale.get_clim()[1]:.1g}")
            ticks = [share * top for share in (-1, -0.2, 0, 0.2, 1)]
            figure.axes[-1].set_yticks(ticks, [spelled(tick) for tick in ticks])
            figure.axes[-1].minorticks_off()
        return figure

    def _trace(self, rows: Sequence[Row]) -> Trace:
        row = only_row(rows, self._y)
        values, errors = self._values(row), row.get(f"{self._y}_error")
        x, order = along_line(spatial_grid(row, self._y), row, self._results.job)
        if errors is None or np.iscomplexobj(row[self._y]):
            return Trace(x, values[order])
        return Trace(x, values[order], errors[order, self._index(row)])

    def _values(self, row: Row) -> np.ndarray:
        """The real numbers to draw. For G it is Re det G, whose sign flips at poles and zeros."""
        values = np.take(row[self._y], self._index(row), axis=dimension(row))
        has_sites = values.ndim > dimension(row)
        if self._is_propagator:
            return np.asarray((np.linalg.det(values) if has_sites else values).real)
        if is_green(self._y):
            trace = np.einsum("...aa", values) if has_sites else values
            return np.asarray(-trace.imag / (1 + has_spins(row, self._y, self._results.job)))
        return np.asarray(values)

    def _index(self, row: Row) -> int:
        frequencies = np.asarray(row[self._key])
        distances = np.abs(frequencies - self._frequency)
        spacing = np.diff(np.sort(frequencies)).max(initial=0) or 0.1 * abs(frequencies[0])
        if not distances.min() <= spacing:
            raise InputError(
                f"no {self._key} is near {self._frequency:g}: they run from "
                f"{frequencies.min():g} to {frequencies.max():g}"
            )
        return int(distances.argmin())

    @property
    def _label(self) -> str:
        name = label(self._y)
        if self._is_propagator:
            has_sites = any(row[self._y].ndim > dimension(row) + 1 for row in self._results)
            name = r"Re det $G(k, \omega)$" if has_sites else r"Re $G(k, \omega)$"
        found = {spelled(float(row[self._key][self._index(row)])) for row in self._results}
        value = f"= {found.pop()}" if len(found) == 1 else f"nearest {spelled(self._frequency)}"
        return f"{name} at {label(self._key)} {value}"

    def _scale(self, *, log: bool) -> ScalarMappable:
        sizes = np.abs(np.concatenate([self._values(row).ravel() for row in self._results]))
        high = float(sizes.max()) or 1.0
        if self._is_propagator:
            # Linear only near 0, so that a zero is a thin white line and a pole a sharp edge.
            width = max(float(np.median(sizes)) / 3, 1e-4 * high)
            return ScalarMappable(AsinhNorm(width, -high, high), "RdBu_r")
        norm = LogNorm(1e-4 * high, high, clip=True) if log else Normalize(0, high)
        return ScalarMappable(norm, "magma")
