"""Finite-temperature Lanczos, against T = 0 and against whole spectra."""

import numpy as np
import pytest

import hpcclust
from hpcclust.measuring import measurement
from hpcclust.thermal import sampling

ASKED = ["double_occupancy", "entropy", "specific_heat"]


def test_a_cold_ring_joins_its_ground_state():
    job = {"L": 10, "U": 6, "mu": 3, "samples": 4, "seed": 1, "observables": ASKED}
    ground, cold = hpcclust.run(T=[0, 0.02], **job)
    assert ground.double_occupancy == pytest.approx(0.059256, abs=1e-6)
    assert cold.double_occupancy == pytest.approx(ground.double_occupancy, abs=1e-6)
    assert cold.energy == pytest.approx(ground.energy, abs=1e-6)
    assert 0 <= cold.entropy < 1e-4
    assert cold.double_occupancy_error < 1e-8


def test_error_bars_cover_as_often_as_they_claim(monkeypatch):
    model = {"L": 6, "U": 4, "V": 1, "beta": "1/6", "mu": 1.2, "observables": ASKED}
    job = model | {"T": [0.01, 0.4, 1, 3]}
    exact = hpcclust.run(**job)
    monkeypatch.setattr(measurement, "EXACT_THERMAL", 0)
    monkeypatch.setattr(sampling, "UNSAMPLED", 60)
    misses = []
    for seed in range(8):
        rows = hpcclust.run(**job, seed=seed)
        for name in ("energy", "filling", *ASKED):
            errors = np.abs(np.subtract(rows.column(name), exact.column(name)))
            assert errors[0] < 1e-8
            misses += list(errors[1:] / rows.column(f"{name}_error")[1:])
    assert 0.5 < np.mean(np.array(misses) < 1) < 0.85
    assert np.mean(np.array(misses) < 2) > 0.85
    assert max(misses) < 4.5
