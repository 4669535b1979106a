"""The errors of the integral over twists, for any kind of value."""

import numpy as np
import pytest

import hpcclust
from hpcclust.infinite.grid_errors import OnGrid, with_errors
from hpcclust.jobfile import read_job
from tests.infinite.coverage import misses, random_job


def test_each_entry_of_an_array_gets_the_error_that_it_would_alone():
    (point,) = read_job(None, ["L=inf", "Nc=2x1", "U=1"], command="run").points
    slopes = np.array([[1 + 2j, 0], [3j, np.nan]])

    def row(side):
        return {
            "energy": -1.0,
            "filling": 1.0,
            "array": 1 + slopes / side,
            "array_error": np.array([[0, 0.3 + 0.4j], [0, 0]]),
            "number": 1 + 1 / side,
            "order_q": np.array([1 / side]),
            "reason": f"grid {side}",
            "empty": None,
        }

    found = with_errors({side: OnGrid(row(side)) for side in (2, 3, 4, 6)}, point, {"array": 0})
    assert found["number_error"] == pytest.approx(2 / 6)
    expected = np.array([[(1 + 2j) / 3, 0.3 + 0.4j], [1j, np.nan]])
    assert found["array_error"] == pytest.approx(expected, abs=1e-9, nan_ok=True)
    assert (found["order_q"], found["reason"], found["empty"]) == ([1 / 6], "grid 6", None)
    assert not {"order_q_error", "reason_error", "empty_error"} & found.keys()


def test_correlations_and_operators_are_within_their_errors():
    job = {"Nc": 2, "U": 3, "filling": 0.7, "operators": {"hop": "cdag_up[0] c_up[1]"}}
    job["observables"] = ["spin_correlation", "spin_order"]
    row = hpcclust.solve(L="inf", accuracy=1e-2, **job)
    finite = hpcclust.solve(L=600, twist=np.pi, **job)
    for name in ("spin_correlation", "spin_order", "hop"):
        error = np.abs(row[f"{name}_error"])
        assert error.shape == np.shape(row[name])
        assert np.all(np.abs(row[name] - finite[name]) <= error), name
        assert error.max() < 0.1
    assert "spin_order_q_error" not in row


@pytest.mark.parametrize("seed", [6, 8])
def test_three_coarse_grids_cover_the_values_of_finer_ones(seed):
    job = random_job(seed) | {"observables": ["kinetic_energy"]}
    ratios = misses(job, fine_accuracy=0.01, kinds=["three grids"])
    assert {"energy", "mu", "charge_gap", "kinetic_energy"} == {name for _, name in ratios}
    assert max(map(max, ratios.values())) <= 1


@pytest.mark.parametrize("given", ["filling", "mu"])
def test_each_row_of_a_scan_is_the_same_as_alone(given):
    job = {"L": "inf", "lattice": "triangular", "Nc": "1x1", "U": 4, "accuracy": 3e-3}
    values = np.linspace(0.02, 1.98, 25) if given == "filling" else np.linspace(-6.01, 7.1, 25)
    scan = hpcclust.run(**job, **{given: values})
    for number in (0, 9, 24):
        alone = hpcclust.solve(**job, **{given: values[number]})
        # A table pads the columns that only other rows have.
        padded = dict.fromkeys(scan[number]) | dict(alone)
        assert dict(scan[number]) == pytest.approx(padded, abs=1e-12)
