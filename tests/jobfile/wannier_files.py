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
