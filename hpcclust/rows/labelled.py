"""Results as an xarray dataset: a dimension for each scanned parameter and each array's axis.

Rows may differ in their momenta, as in a scan of L. A dimension then has them all, and what a row
lacks is NaN.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hpcclust.errors import InputError
from hpcclust.extras import require
from hpcclust.rows.arrays import (
    LABELS,
    Axes,
    Grid,
    axes_of,
    further_axes,
    grid_of,
    has_spins,
    row_lattice,
)
from hpcclust.rows.parameters import PARAMETERS, dimension, holds_levels, is_input
from hpcclust.rows.parameters import axes as numbers_in
from hpcclust.table import Row
from hpcclust.table import Table as Results

_MOST_ENTRIES = 2**28
_SETTINGS = ("given", "eta", "grid", "backend", "eigensolver", "cells", "pairing")


def dataset(results: Results) -> Any:
    xarray = require("xarray")
    inputs = [name for name in PARAMETERS if is_input(results, name)]
    if holds_levels(results):
        inputs.append("momentum")
    places, labels = _scan(results, inputs)
    coordinates: dict[str, Any] = {name: (name, _array(own)) for name, own in labels.items()}
    shape, variables = tuple(map(len, labels.values())), {}
    for name in (name for name in results.columns if name not in (*labels, *LABELS)):
        if axes_of(name):
            for variable, rows in _alike(results, name).items():
                variables[variable] = _field(results, name, rows, places, labels, coordinates)
        elif name in (*inputs, *_SETTINGS):
            coordinates[name] = _dependent(results, name, places, labels)
        else:
            variables[name] = (list(labels), _spread(results[name], places, shape))
    # A user's operator may have the name of an axis, such as a or x.
    axes = {*coordinates, *(axis for along, _ in variables.values() for axis in along)}
    variables = {name + "_operator" * (name in axes): own for name, own in variables.items()}
    data = xarray.Dataset(variables, coordinates, attrs={"job": results.job})
    for variable in data.variables.values():
        variable.encoding |= _netcdf_type(variable.values)
    return data


def _netcdf_type(values: np.ndarray) -> dict[str, Any]:
    """The type in which `to_netcdf` is to write values that a netCDF file can't hold as they are.

    Labels that mix numbers and text, as L = [8, "inf"] does, become text in the file only.
    """
    if values.dtype == object:
        present = [value for value in values.flat if value is not None and value == value]
        if not all(isinstance(value, str) for value in present):
            return {"dtype": values.astype(str).dtype}
    if values.dtype.kind == "i" and np.abs(values).max(initial=0) >= 2**31:
        return {"dtype": float}
    return {}


def _scan(results: Results, inputs: Sequence[str]) -> tuple[np.ndarray, Axes]:
    """Each row's index along the scan's dimensions, as [dimension, row], and their labels.

    A parameter that earlier ones determine is not a dimension.
    """
    columns: dict[str, list[Any]] = {}
    keys: list[tuple[Any, ...]] = [()] * len(results)
    for name in inputs:
        longer = [(*key, value) for key, value in zip(keys, results.column(name), strict=True)]
        if len(set(longer)) > len(set(keys)):
            columns[name], keys = results.column(name), longer
    if len(set(keys)) < len(keys):
        seen: Counter[Any] = Counter()
        counts = columns["level" if "momentum" in inputs else "row"] = []
        for key in keys:
            counts.append(seen[key])
            seen[key] += 1
    labels = {name: list(dict.fromkeys(column)) for name, column in columns.items()}
    if "momentum" in labels:
        labels["momentum"].sort(key=lambda j: [int(part) for part in str(j or 0).split("x")])
    places = [_places(columns[name], labels[name]) for name in columns]
    return np.array(places, int).reshape(len(columns), len(results)), labels


def _dependent(results: Results, name: str, places: np.ndarray, labels: Axes) -> Any:
    """The coordinate of a parameter that is not a dimension, over those that it changes with."""
    values, needed = results.column(name), list(range(len(labels)))
    for axis in reversed(range(len(labels))):
        others = [other for other in needed if other != axis]
        keys = list(map(tuple, places[others].T.tolist()))
        if len(set(zip(keys, values, strict=True))) == len(set(keys)):
            needed = others
    names = [list(labels)[axis] for axis in needed]
    return names, _spread(results[name], places[needed], tuple(len(labels[n]) for n in names))


def _spread(values: np.ndarray, places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """An array of this shape with the values at their `places`, and NaN or None elsewhere."""
    _check_size(shape)
    flat = np.ravel_multi_index(tuple(places), shape) if shape else np.zeros(len(values), int)
    if len(set(flat.tolist())) == math.prod(shape):
        spread = np.empty(math.prod(shape), values.dtype)
    elif values.dtype == object:
        spread = np.full(math.prod(shape), None)
    else:
        spread = np.full(math.prod(shape), np.nan, np.result_type(values, float))
    spread[flat] = values
    return spread.reshape(shape)


def _alike(results: Results, name: str) -> dict[str, dict[int, Row]]:
    """The filled rows by their numbers, for each variable that an array gives.

    G and Σ gain spins in a scan that turns spin–orbit coupling on, and then give two variables.
    """
    rows = {number: row for number, row in enumerate(results) if row[name] is not None}
    by_spin = {n: row for n, row in rows.items() if has_spins(row, name, results.job)}
    if len(by_spin) in (0, len(rows)):
        return {name: rows}
    return {name: {n: rows[n] for n in rows if n not in by_spin}, f"{name}_by_spin": by_spin}


def _field(
    results: Results,
    name: str,
    rows: dict[int, Row],
    places: np.ndarray,
    scan: Axes,
    coordinates: dict[str, Any],
) -> Any:
    """The dimensions and values of an array observable. Adds its axes to `coordinates`."""
    if not rows:
        return list(scan), np.full(tuple(map(len, scan.values())), np.nan)
    grids = {number: grid_of(row, name) for number, row in rows.items()}
    as_list = any(grid and not grid.torus.is_box for grid in grids.values())
    prefix = "cluster_" if axes_of(name)[0] == "cluster_q" else ""
    axes = {n: _axes(row, name, results.job, grids[n], prefix, as_list) for n, row in rows.items()}
    if len({tuple(along) for along in axes.values()}) > 1:
        raise InputError(f"{name} has other axes in some rows than in others: choose one lattice")
    first = next(iter(rows))
    labels = {dim: _union(along[dim] for along in axes.values()) for dim in axes[first]}
    shape = tuple(map(len, (scan | labels).values()))
    _check_size(shape)
    arrays = {number: np.asarray(row[name]) for number, row in rows.items()}
    values = np.full(shape, np.nan, np.result_type(float, *{a.dtype for a in arrays.values()}))
    for number, along in axes.items():
        entries = np.ix_(*(_places(along[dim], labels[dim]) for dim in labels))
        own = arrays[number].reshape(tuple(map(len, along.values())))
        values[(*places[:, number], ...)][entries] = own
    if grids[first] or "distance" in labels:
        vectors = {row_lattice(row, results.job).vectors for row in rows.values()}
        if grid := grids[first]:
            coordinates |= _geometry(prefix + grid.letter, labels, dimension(rows[first]), vectors)
        if "distance" in labels and len(vectors) == 1:
            spans = np.array([numbers_in(R) for R in labels["distance"]]) @ np.array(vectors.pop())
            coordinates["length"] = ("distance", np.linalg.norm(spans, axis=1))
    coordinates |= {
        dim: (dim, along) for dim, along in labels.items() if not isinstance(along[0], tuple)
    }
    return [*scan, *labels], values


def _axes(row: Row, name: str, job: str, grid: Grid | None, prefix: str, as_list: bool) -> Axes:
    """The axes of one row's array. `as_list` gives a tilted lattice's points a single axis."""
    axes: Axes = {}
    if grid and as_list:
        axes[prefix + grid.letter] = list(map(tuple, grid.points().T.tolist()))
    elif grid:
        points = grid.points().reshape(-1, *grid.shape)
        for axis, along in enumerate(points):
            line = np.moveaxis(along, axis, 0).reshape(along.shape[axis], -1)[:, 0]
            axes[prefix + grid.letter + str(axis + 1) * (len(points) > 1)] = line.tolist()
    for dim, labels in further_axes(row, name).items():
        if dim in ("a", "b") and has_spins(row, name, job):
            axes[f"{dim}_spin"] = [f"{n // 2} {('up', 'down')[n % 2]}" for n in labels]
        else:
            axes[dim] = labels
    return axes


def _geometry(letter: str, labels: Axes, axes: int, vectors: set[Any]) -> dict[str, Any]:
    """Components along the cell's vectors, and Cartesian ones if all rows share those vectors."""
    names, components = [f"{letter}{axis + 1}" for axis in range(axes)], {}
    if axes == 1:
        return {}
    if letter in labels:
        dims, points = [letter], np.transpose(labels[letter])
        components = {name: (dims, part) for name, part in zip(names, points, strict=True)}
    else:
        dims, points = names, np.array(np.meshgrid(*(labels[n] for n in names), indexing="ij"))
    if len(vectors) > 1:
        return components
    matrix = np.array(next(iter(vectors)))
    cartesian = np.tensordot(matrix.T if letter == "r" else np.linalg.inv(matrix), points, 1)
    stem = letter.removesuffix("r")
    return components | {
        stem + axis: (dims, part) for axis, part in zip("xyz", cartesian, strict=False)
    }


def _union(lists: Iterable[list[Any]]) -> list[Any]:
    distinct = set(map(tuple, lists))
    return list(distinct.pop()) if len(distinct) == 1 else sorted(set().union(*distinct))


def _places(values: list[Any], labels: list[Any]) -> list[int]:
    if values == labels:  # which may repeat a value, as omega can
        return list(range(len(values)))
    place = {label: number for number, label in enumerate(labels)}
    return [place[value] for value in values]


def _array(values: list[Any]) -> np.ndarray:
    return Results({"": value} for value in values)[""]


def _check_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > _MOST_ENTRIES:
        raise InputError(
            f"a grid of these results would have {math.prod(shape):,} entries. "
            "Choose fewer rows, or use to_pandas"
        )
