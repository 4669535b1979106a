"""Files in the formats of Wannier90's source, for a model given as {R: matrix h(R)}."""

import itertools

import numpy as np

from hpcclust.jobfile import read_job


def write_hr(path, model, number="{:12.6f}".format, zeros=True):
    size = len(next(iter(model.values())))
    lines = ["a model", str(size), str(len(model)), " 1" * len(model)]
    for R, (b, a) in itertools.product(sorted(model), np.ndindex(size, size)):
        if (value := model[R][a, b]) or zeros:
            indices = "".join(f"{n:5}" for n in (*R, a + 1, b + 1))
            lines.append(indices + number(value.real) + number(value.imag))
    path.write_text("\n".join(lines) + "\n")
    return path


def write_tb(path, model, vectors, centres):
    size = len(centres)
    lines = [" written on  1Jan2026 at 12:00:00", *map(_row, vectors), str(size), str(len(model))]
    lines.append("    2" * len(model))
    for is_position, R in itertools.product((False, True), sorted(model)):
        lines += ["", "".join(f"{n:5}" for n in R)]
        for b, a in np.ndindex(size, size):
            position = centres[a] if a == b and not any(R) else [0.01, -0.02, 0.03]
            values = position if is_position else [2 * model[R][a, b]]
            parts = "".join(f"{complex(v).real:15.7E} {complex(v).imag:15.7E} " for v in values)
            lines.append(f"{a + 1:5}{b + 1:5}   {parts}")
    path.write_text("\n".join(lines) + "\n")
    return path


def write_win(path, vectors, atoms=(), more=""):
    """`atoms` are pairs of a label and a position in units of the vectors."""
    lines = [more, "begin unit_cell_cart", *map(_row, vectors), "end unit_cell_cart"]
    lines += ["Begin Atoms_Frac", *(label + _row(x) for label, x in atoms), "End Atoms_Frac"]
    path.write_text("\n".join(lines) + "\n")


def write_centres(path, centres):
    lines = [f"{len(centres):6}", " Wannier centres, written by Wannier90 on 1Jan2026 at 12:00:00"]
    path.write_text("\n".join([*lines, *("X      " + _row(x) for x in centres)]) + "\n")


def _row(vector):
    return "".join(f"{x:17.8f}" for x in vector)


def hermitian(model):
    """The model plus its conjugate."""
    zero = 0 * next(iter(model.values()))
    offsets = {*model, *(tuple(-n for n in R) for R in model)}
    return {
        R: model.get(R, zero) + model.get(tuple(-n for n in R), zero).conj().T
        for R in sorted(offsets)
    }


def bands(model, k):
    return np.linalg.eigvalsh(sum(h * np.exp(1j * np.dot(k, R)) for R, h in model.items()))


def job_of(path, **keys):
    return read_job(None, keywords={"hoppings": path, "L": "2x2x2", "U": 1} | keys)
