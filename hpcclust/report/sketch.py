"""A job before it is solved: its lattice and cluster, their momenta, and the free bands."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Polygon

from hpcclust.errors import InputError
from hpcclust.jobfile.keys import Settings
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.previews import free_models, lattice_of_row
from hpcclust.model.cell import Cell
from hpcclust.model.definition import Model
from hpcclust.model.interaction import Interaction
from hpcclust.model.one_body import as_spinors
from hpcclust.model.torus import Vector
from hpcclust.report.curves import COLOURS
from hpcclust.report.figure import PaperFigure, add_title
from hpcclust.report.labels import caption, literal
from hpcclust.report.sites import site_offsets
from hpcclust.report.zone import Zone
from hpcclust.rows.parameters import is_default

_MOST_MODELS = 8
_MOST_SITES = 2000
_MOST_MOMENTA = 2500
# Weaker bonds than this share of the strongest would only blacken a Wannier90 model's picture.
_FAINTEST = 0.04
_NOT_DRAWN = ("checksum", "step", "U", "V", "beta", "phi", "extra_waves", "atoms", "terms")
_GREY = "#b8b8b8"
# The width of the strongest bond of each kind, and its style. Flips often lie on plain bonds.
_BOND_STYLES: tuple[tuple[float, dict[str, Any]], ...] = (
    (1.6, {"colors": _GREY}),
    (1.6, {"colors": COLOURS[2], "linestyles": "dashed", "label": " depends on spin"}),
    (4.0, {"colors": COLOURS[3], "linestyles": (0, (0.5, 1)), "label": " flips spin"}),
)


def sketch(settings: Settings, title: str | None = None) -> Figure:
    """One line of three panels for each lattice, cluster and set of hoppings in the job."""
    pictures = {
        replace(m, potential=(), interaction=Interaction((0.0,) * m.cell.sites)): dict(labels)
        for labels, m in free_models(settings).items()
    }
    if len(pictures) > _MOST_MODELS:
        raise InputError(
            f"this job has {len(pictures)} different lattices, clusters or hoppings, and a figure "
            f"holds {_MOST_MODELS}. Choose among them with KEY=VALUE, such as Nc=4"
        )
    figure = PaperFigure((9, 3.1 * len(pictures)), dpi=200, layout="constrained")
    lines = np.ravel(figure.subfigures(len(pictures), squeeze=False))
    for line, (model, labels) in zip(lines, pictures.items(), strict=True):
        _draw_model(line, model, lattice_of_row(settings, labels, model.cell.axes))
        hidden = _NOT_DRAWN if model.step is None else set(_NOT_DRAWN) - {"step"}
        shown = (item for item in labels.items() if item[0] not in hidden)
        line.suptitle(caption(item for item in shown if not is_default(*item)))
    add_title(figure, title, "")
    return figure


def _draw_model(line: SubFigure, model: Model, lattice: Lattice) -> None:
    if (sites := model.Nc.cells * model.cell.sites) > _MOST_SITES:
        raise InputError(f"a cluster of {sites:,} sites is too large to draw: give a smaller Nc")
    real_space, momenta, bands = (line.add_subplot(1, 3, place) for place in (1, 2, 3))
    _draw_lattice(real_space, model, lattice)
    _draw_momenta(momenta, model, Zone(lattice.vectors))
    _draw_bands(bands, model, Zone(lattice.vectors))


def _draw_lattice(panel: Axes, model: Model, lattice: Lattice) -> None:
    """The cluster's supercell in colour, among its pale neighbours."""
    Nc, vectors = model.Nc, np.array(lattice.vectors)
    offsets, spacing = site_offsets(lattice)
    offsets = _flat(offsets)
    cluster = Nc.real_space.vectors(np.arange(Nc.cells)).T
    cluster = cluster - cluster @ Nc.adjugate // Nc.cells @ Nc.matrix
    reach = 0 if model.open_ends or Nc.axes == 3 else 2 if Nc.cells < 4 else 1
    shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=Nc.axes)))
    cells = (cluster[:, None] + shifts @ Nc.matrix).reshape(-1, Nc.axes)
    present = set(map(tuple, cells.tolist()))
    for bonds, (width, style) in zip(_bond_strengths(model.cell), _BOND_STYLES, strict=True):
        segments, strengths = [], []
        for (R, a, b), strength in bonds.items():
            starts = cells[[tuple(end) in present for end in (cells + R).tolist()]]
            ends = _flat(starts @ vectors) + offsets[a], _flat((starts + R) @ vectors) + offsets[b]
            segments += list(np.stack(ends, axis=1))
            strengths += [max(strength, 0.4) if "label" in style else strength] * len(starts)
        if segments:
            lines = LineCollection(segments, linewidths=width * np.array(strengths), **style)
            panel.add_collection(lines)

    inside = _flat(cluster @ vectors)[:, None] + offsets
    corners = _supercell_corners(Nc.matrix @ vectors, inside.reshape(-1, 2), spacing)
    everything = np.vstack([corners, inside.reshape(-1, 2)])
    margin = 0.5 * spacing if not reach else max(spacing, 0.7 * np.abs(vectors).max())
    low, high = everything.min(axis=0) - margin, everything.max(axis=0) + margin
    size = min(8.0, 90 * spacing / (high - low).max())
    for site, offset in enumerate(offsets):
        colour = COLOURS[site % len(COLOURS)]
        panel.plot(*(_flat(cells @ vectors) + offset).T, "o", color=_GREY, markersize=0.7 * size)
        name = f" {literal(lattice.sites[site].name)}"
        panel.plot(*inside[:, site].T, "o", color=colour, markersize=size, label=name)
    for edge in _edges(corners):
        panel.plot(*edge.T, "k--", linewidth=0.7)
    named = [lines for lines in panel.collections if str(lines.get_label()).startswith(" ")]
    sites = [line for line in panel.lines if str(line.get_label()).startswith(" ")]
    if handles := [*(sites if 1 < len(sites) <= len(COLOURS) else ()), *named]:
        place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "handletextpad": 0}
        panel.legend(handles=handles, ncols=2 if named else 4, **place)
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xticks=[], yticks=[])
    panel.set_title(f"a cluster of {Nc.cells * len(offsets)} sites")


def _bond_strengths(cell: Cell) -> list[dict[tuple[Vector, int, int], float]]:
    """Each bond (R, a, b) once, as a share of the strongest hopping, for three kinds of hopping.

    Those are the mean of the two spins, half their difference, and the flips of the spin.
    """
    parts: dict[tuple[Vector, int, int], np.ndarray] = defaultdict(lambda: np.zeros(2, complex))
    flips: dict[tuple[Vector, int, int], float] = defaultdict(float)
    for sign, bonds in ((1, cell.up), (-1, cell.down)):
        for R, a, b, value in bonds:
            parts[R, a, b] += (value / 2, sign * value / 2)
    for R, a, b, value in cell.flips:
        for ends in ((R, a, b), (tuple(-n for n in R), b, a)):
            flips[ends] = max(flips[ends], abs(value))
    kinds = [*({ends: abs(own[n]) for ends, own in parts.items()} for n in (0, 1)), flips]
    return [
        {
            (R, a, b): size / cell.hopping
            for (R, a, b), size in kind.items()
            if (R, b) > ((0,) * cell.axes, a) and size >= _FAINTEST * cell.hopping
        }
        for kind in kinds
    ]


def _supercell_corners(rows: np.ndarray, sites: np.ndarray, spacing: float) -> np.ndarray:
    """The corners of an outline centred on the sites. Neighbours' indices differ in one bit."""
    spans = _flat(rows)
    if len(spans) == 1:
        spans = np.array([spans[0], [0, np.ptp(sites[:, 1]) + spacing]])
    steps = np.array(list(itertools.product((-0.5, 0.5), repeat=len(spans))))
    return np.asarray(steps @ spans + (sites.min(axis=0) + sites.max(axis=0)) / 2)


def _edges(corners: np.ndarray) -> list[np.ndarray]:
    pairs = itertools.combinations(range(len(corners)), 2)
    return [corners[[a, b]] for a, b in pairs if (a ^ b).bit_count() == 1]


def _flat(points: np.ndarray) -> np.ndarray:
    """[point, 2]: a line laid in the plane, or space seen from a little above and to the right."""
    views: Sequence[list[list[float]]] = [[1, 0]], [[1, 0], [0, 1]], [[1, 0], [0, 1], [0.4, 0.27]]
    return np.asarray(points @ np.array(views[points.shape[1] - 1]))


def _draw_momenta(panel: Axes, model: Model, zone: Zone) -> None:
    """The cluster that holds the lattice's first momentum, among all the others."""
    Nc, L = model.Nc, model.L
    labels = np.arange(Nc.cells)
    phases = Nc.wave_vectors(labels)
    if model.step:
        phases = 2 * np.pi * Nc.vectors(labels) * np.array(model.step, float)[:, None]
    if L:
        phases = phases + L.wave_vectors(np.zeros(1, int), model.twist)

    def places(phases: np.ndarray) -> np.ndarray:
        k = zone.folded(zone.cartesian(phases))
        return _flat(k * (zone.vectors[0][0] if zone.axes == 1 else 1) / np.pi).T

    if L and Nc.cells < L.cells <= _MOST_MOMENTA:
        others = places(L.wave_vectors(np.arange(L.cells), model.twist))
        panel.plot(*others, "o", color=_GREY, markersize=min(3.0, 50 / L.cells ** (1 / L.axes)))
    panel.plot(*places(phases), "o", color=COLOURS[1], markersize=5, label="cluster")
    panel.set_title(f"its {Nc.cells} momenta" if Nc.cells > 1 else "its momentum")
    if zone.axes == 1:
        panel.vlines([-1, 1], -0.1, 0.1, "k", linewidth=0.8)
        panel.set(xlabel=r"$k / \pi$", ylim=(-0.4, 0.4), yticks=[], aspect="equal")
        return
    path = zone.path(2)
    corners = _flat(path.k[np.isin(path.distances, list(path.corners))] / np.pi)
    panel.plot(*corners.T, color=COLOURS[0], linewidth=0.8, zorder=1.5)
    for name, corner in dict(zip(path.corners.values(), corners, strict=True)).items():
        panel.annotate(name, corner, (4, 4), textcoords="offset points", color=COLOURS[0])
    panel.margins(0.1)
    if zone.axes == 2:
        panel.add_patch(Polygon(zone.outline / np.pi, fill=False, linewidth=0.8))
        panel.set(xlabel=r"$k_x / \pi$", ylabel=r"$k_y / \pi$", aspect="equal")
        return
    for face in zone.faces:
        panel.add_patch(Polygon(_flat(face / np.pi), fill=False, linewidth=0.5))
    panel.set(aspect="equal", xticks=[], yticks=[])


def _draw_bands(panel: Axes, model: Model, zone: Zone) -> None:
    path = zone.path(400)
    matrices = model.cell.bloch(k := zone.phases(path.k))
    if model.cell.flips:
        matrices = as_spinors(matrices, model.cell.flip_bloch(k))[None]
    bands = np.linalg.eigvalsh(matrices) * model.unit
    for levels, colour, style, name in zip(
        bands, COLOURS, ("-", "--"), ("up", "down"), strict=False
    ):
        panel.plot(path.distances, levels, style, color=colour)[0].set_label(name)
    if len(bands) > 1:
        panel.legend()
    panel.set_xticks(list(path.corners), list(path.corners.values()))
    panel.grid(axis="x", linewidth=0.5)
    panel.set(xlim=(0, path.distances[-1]), ylabel="energy", title="bands of the hoppings alone")
