"""Arrays and spectra of sampled blocks, against whole spectra."""

import numpy as np
import pytest

import hpcclust
from hpcclust.measuring import measurement
from hpcclust.thermal import sampling

STATIC = ["momentum_distribution", "spin_structure", "charge_structure", "double_occupancy"]
DYNAMIC = ["green_function", "spin_spectrum", "charge_spectrum"]


def exact_and_sampled(job, monkeypatch):
    exact = hpcclust.run(**job)
    monkeypatch.setattr(measurement, "EXACT_THERMAL", 0)
    monkeypatch.setattr(sampling, "UNSAMPLED", 8 if "twist" in job else 30)
    return exact, hpcclust.run(**job, samples=8)


def parts(values):
    return np.ravel([np.real(values), np.imag(values)])


@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ({"L": 4, "twist": 0.3}, [*STATIC, *DYNAMIC]),
        ({"L": 4, "V": 1, "beta": "1/4", "phi": 0.4, "h": 0.3}, [*STATIC, "density", *DYNAMIC]),
        ({"L": "2x1", "lattice": "honeycomb", "basis": "site"}, ["self_energy", *DYNAMIC]),
    ],
    ids=["ring", "potential and field", "two sites"],
)
def test_sampling_agrees_with_whole_spectra_within_its_errors(model, asked, monkeypatch):
    spectral = {"omega": np.linspace(-3, 3, 7), "eta": 0.5}
    job = model | spectral | {"U": 4, "filling": 0.9, "T": [0.02, 1.5], "observables": asked}
    (cold_truth, truth), (cold, warm) = exact_and_sampled(job, monkeypatch)
    pulls = []
    for name in asked:
        assert cold[name] == pytest.approx(cold_truth[name], abs=2e-5), name
        misses, bars = parts(warm[name] - truth[name]), parts(warm[f"{name}_error"])
        assert np.abs(misses[bars < 1e-6]).max(initial=0) < 1e-5, name
        pulls += list(misses[bars >= 1e-6] / bars[bars >= 1e-6])
    assert np.abs(pulls).max() < 5
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.7  # neither too narrow nor idle


def test_a_file_serves_another_filling_and_frequency(tmp_path, monkeypatch):
    monkeypatch.setattr(measurement, "EXACT_THERMAL", 0)
    monkeypatch.setattr(sampling, "UNSAMPLED", 8)
    job = {"L": 4, "U": 4, "T": 1, "samples": 2, "observables": [STATIC[1], "spectral_function"]}
    hpcclust.run(filling=1, omega=[0], eta=1, output=tmp_path / "out.h5", **job)
    job |= {"filling": [1, 0.7], "omega": [-1, 2], "eta": 1}
    fresh = hpcclust.run(**job)
    monkeypatch.delattr(sampling.SampledBlock, "random_states")
    again = hpcclust.run(output=tmp_path / "out.h5", **job)
    for name in ("spin_structure_error", "spectral_function", "spectral_function_error"):
        assert np.array_equal(again[name], fresh[name])


def test_the_infinite_chain_keeps_the_errors_of_sampling(monkeypatch):
    monkeypatch.setattr(sampling, "UNSAMPLED", 10)
    monkeypatch.setattr(
        measurement.Measurement, "is_sampled", lambda self, _: bool(self.needs.features)
    )
    job = {"Nc": 4, "U": 4, "T": 1, "mu": 1, "samples": 2, "observables": STATIC[:1]}
    row = hpcclust.solve(L="inf", grid=4, accuracy=0.1, **job)
    errors = hpcclust.solve(L=4, **job).momentum_distribution_error
    assert errors.min() > 1e-6
    assert row.momentum_distribution_error == pytest.approx(errors)
