"""Sum rules and limits, on lattices that are too large for the twin."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.special import expit

import hpcclust
from hpcclust.measuring import measurement
from hpcclust.model.superclusters import partition
from tests.helpers import hpcclust as command
from tests.helpers import json_rows
from tests.models import model_of, models

FIELDS = ["momentum_distribution", "density", "spin_structure", "charge_structure"]
THERMAL = ["entropy", "specific_heat", "compressibility", "spin_susceptibility", "double_occupancy"]
larger = models([(12,), (16,), (10,), (4, 4), (6, 2)]).filter(
    lambda keys: max(pattern.orbitals for pattern in partition(model_of(**keys)).patterns) <= 5
)


@settings(max_examples=25)
@given(larger, st.sampled_from([0, 0.3]))
def test_sum_rules_and_hellmann_feynman(model, T):
    wanted = [*FIELDS, "double_occupancy", "kinetic_energy"] + THERMAL[:4] * bool(T)
    row = hpcclust.solve(mu=0.37, T=T, observables=wanted, **model)
    assert row.momentum_distribution.mean() == pytest.approx(row.filling, abs=1e-10)
    assert row.density.mean() == pytest.approx(row.filling, abs=1e-10)
    # Σ_q counts each real site: ⟨n²⟩ + 4⟨Sz²⟩ = 2⟨n⟩.
    squares = row.charge_structure.mean() + (row.density**2).mean() + 4 * row.spin_structure.mean()
    assert squares == pytest.approx(2 * row.filling, abs=1e-9)
    if T:
        assert row.charge_structure.flat[0] == pytest.approx(T * row.compressibility, abs=1e-10)
        assert row.spin_structure.flat[0] == pytest.approx(T * row.spin_susceptibility, abs=1e-10)

    def grand_potential(**changed):
        near = hpcclust.solve(mu=0.37, T=T, observables=["entropy"] * bool(T), **model | changed)
        return near.energy - 0.37 * near.filling - (T * near.entropy if T else 0)

    h = 1e-5
    below, at, above = (grand_potential(U=model["U"] + shift) for shift in (-h, 0, h))
    assume(abs(above + below - 2 * at) < 1e-9)  # no kink, as at a degenerate U = 0
    assert row.double_occupancy == pytest.approx((above - below) / (2 * h), abs=1e-7)
    below, above = (grand_potential(t=model["t"] * s, t2=model["t2"] * s) for s in (1 - h, 1 + h))
    assert row.kinetic_energy == pytest.approx((above - below) / (2 * h), abs=1e-7)


@pytest.mark.parametrize(("Nc", "T"), [(1, 0.3), (3, 0.3), (4, 0), (8, 0)])
def test_free_fermions(Nc, T):
    omega, mu = np.linspace(-3, 3, 7), 0.21
    wanted = [*FIELDS, "spectral_function"]
    row = hpcclust.solve(L=24, Nc=Nc, U=0, twist=0.4, mu=mu, T=T, observables=wanted, omega=omega)
    xi = -2 * np.cos((2 * np.pi * np.arange(24) + 0.4) / 24) - mu
    f = expit(-xi / T) if T else 1.0 * (xi < 0)
    bubble = np.array([np.mean(f * (1 - np.roll(f, q))) for q in range(24)])
    assert row.momentum_distribution == pytest.approx(2 * f, abs=1e-9)
    assert row.charge_structure == pytest.approx(2 * bubble, abs=1e-9)
    assert row.spin_structure == pytest.approx(bubble / 2, abs=1e-9)
    assert row.spectral_function == pytest.approx(
        0.1 / np.pi / ((omega - xi[:, None]) ** 2 + 0.01), abs=1e-7
    )


def test_continued_fractions_match_lehmann_sums_whatever_the_seed():
    job = {"L": 12, "Nc": 6, "U": 5, "t2": 0.2, "filling": 0.8, "omega": np.linspace(-6, 6, 25)}
    wanted = [*FIELDS, "spectral_function"]
    exact = hpcclust.solve(**job, observables=wanted)
    for seed in (0, 1):
        row = hpcclust.solve(**job, observables=wanted, matrix="shell", seed=seed)
        for name in wanted:
            assert row[name] == pytest.approx(exact[name], abs=1e-7), name


def test_no_temperature_overflows():
    job = {"L": 8, "Nc": 4, "U": 4, "observables": THERMAL}
    cold, hot = hpcclust.run(T=[1e-4, 1e4], **job)
    assert cold.energy == pytest.approx(hpcclust.solve(L=8, Nc=4, U=4).energy, abs=1e-12)
    assert (cold.mu, cold.entropy, cold.compressibility) == pytest.approx((2, 0, 0), abs=1e-9)
    assert (hot.entropy, hot.double_occupancy) == pytest.approx((np.log(4), 0.25), abs=1e-4)
    empty, doped, full = hpcclust.run(T=1e-4, filling=[0, 0.6, 2], **job)
    assert (empty.mu, empty.energy, full.mu, full.energy) == (None, 0, None, pytest.approx(4))
    assert doped.energy == pytest.approx(
        hpcclust.solve(L=8, Nc=4, U=4, filling=0.6).energy, abs=1e-9
    )


@pytest.mark.parametrize(
    "model",
    [{"L": 8, "U": 4}, {"L": 6, "U": 6, "t2": 0.3, "V": 1, "beta": "1/6", "phi": 0.4}],
    ids=str,
)
def test_sampling_agrees_with_full_spectra_within_its_errors(model, monkeypatch):
    job = model | {"T": [0.3, 1, 4], "filling": [0.8, 1], "observables": THERMAL}
    exact = hpcclust.run(**job)
    monkeypatch.setattr(measurement, "EXACT_THERMAL", 0)
    monkeypatch.setattr("hpcclust.thermal.sampling.UNSAMPLED", 100)
    sampled = hpcclust.run(**job)
    pulls = np.array(
        [
            (row[name] - truth[name]) / row[f"{name}_error"]
            for row, truth in zip(sampled, exact, strict=True)
            for name in ("energy", *THERMAL)
        ]
    )
    assert np.abs(pulls).max() < 4
    assert 0.3 < np.sqrt(np.mean(pulls**2)) < 2  # the bars are neither too narrow nor idle
    assert hpcclust.run(**job).column("energy") == sampled.column("energy")
    cold = hpcclust.solve(T=1e-9, **model)
    assert cold.energy == pytest.approx(hpcclust.solve(**model).energy, abs=1e-5)
    assert cold.energy_error < 1e-5


def test_one_diagonalisation_serves_a_grown_scan(tmp_path, monkeypatch):
    job = {"L": 8, "Nc": 4, "U": 4, "observables": THERMAL, "output": tmp_path / "scan.h5"}
    hpcclust.run(T=1, mu=0, **job)
    fresh = hpcclust.run(T=[1, 0.2], mu=[0, 2], **job | {"output": None})
    monkeypatch.delattr(np.linalg, "eigh")
    assert hpcclust.run(T=[1, 0.2], mu=[0, 2], **job).column("entropy") == fresh.column("entropy")


def test_ranks_and_shards_give_the_same_observables(tmp_path):
    wanted = [*FIELDS, "spectral_function", "entropy"]
    job = (
        "run",
        "L=12",
        "Nc=3",
        "U=4",
        "T=[0,0.5]",
        "filling=0.8",
        f"observables={wanted}",
        "omega=[-1,1]",
    )
    for shard in ("0/2", "1/2"):
        command(*job, "--shard", shard, "-o", "all.h5", cwd=tmp_path)
    merged = json_rows("merge", *tmp_path.glob("*.h5"), "-o", "all.h5", cwd=tmp_path)
    assert merged == json_rows(*job) == json_rows(*job, ranks=3)


def test_measuring_is_planned_for_and_refused_before_any_solving():
    job = "L=16", "U=4", "particles=15"
    (plain,), (measured,) = (
        json_rows("plan", *job, *more) for more in ([], ["observables=density"])
    )
    assert measured["seconds"] > plain["seconds"]
    assert measured["memory"] > plain["memory"] + 2**21
    limit = f"memory={plain['memory'] // 2**20 + 1}MiB"
    refused = command("run", *job, "observables=density", limit, status=2, timeout=30)
    assert "the observables" in refused.stderr
