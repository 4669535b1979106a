"""The memory that a plan sets aside for a job's rows."""

import numpy as np
import pytest

import hpcclust
from hpcclust.jobfile import read_job
from hpcclust.studies.result_size import result_bytes

FLIPS = "0.3j cdag_up[0,0;0] c_down[1,0;1] + h.c."


@pytest.mark.parametrize(
    "name", ["green_function", "spin_correlation", "spin_scattering_spectrum", "resistivity"]
)
def test_each_array_is_counted_twice(name):
    keys = {"lattice": "honeycomb", "L": "2x1", "U": 0, "T": 1, "terms": FLIPS}
    measured = keys | {"observables": name, "omega": [0, 1, 2]}
    row = dict(hpcclust.solve(**measured))
    arrays = [v for n, v in row.items() if np.ndim(v) and n not in ("omega", "distances")]
    bare, whole = (result_bytes(read_job(None, keywords=own)) for own in (keys, measured))
    assert whole - bare == 2 * sum(array.nbytes for array in arrays) > 0
