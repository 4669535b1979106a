"""Values computed elsewhere. Each case names its source."""

import json
from pathlib import Path

import numpy as np
import pytest

import hpcclust

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())


def label(case):
    return " ".join(f"{key}={value}" for key, value in case["job"].items() if key != "observables")


@pytest.mark.parametrize("case", [c for c in CASES if c["command"] == "run"], ids=label)
def test_run(case):
    row = hpcclust.solve(**case["job"])
    for name, value in case["expect"].items():
        assert row[name] == pytest.approx(np.array(value), abs=case["tolerance"]), name


@pytest.mark.parametrize("case", [c for c in CASES if c["command"] == "levels"], ids=label)
def test_levels(case):
    rows, expect = hpcclust.levels(**case["job"]), case["expect"]
    if "lowest" in expect:
        assert rows[0].energy == pytest.approx(expect["lowest"], abs=case["tolerance"])
        return
    assert len(rows) == sum(map(len, expect["by_momentum"].values()))
    for momentum, energies in expect["by_momentum"].items():
        found = [row.energy for row in rows if row.momentum == int(momentum)]
        assert found == pytest.approx(energies, abs=case["tolerance"])


@pytest.mark.parametrize(
    ("L", "Nc", "V"), [((40000,), 1, 0), ((40000,), 1, 1.5), ((40000,), 2, 1.5), ((200, 200), 1, 0)]
)
def test_free_bands_on_lattices_longer_than_numpys_buffers(L, Nc, V):
    band = -2 * np.cos(2 * np.pi * np.indices(L).T / L).sum(axis=-1).T
    levels = np.hypot(band, V)
    row = hpcclust.solve(
        L="x".join(map(str, L)),
        Nc=Nc,
        U=0,
        V=V,
        beta="1/2" if V else 0,
        T=0.5,
        mu=0,
        observables=["momentum_distribution"],
    )
    polarisation = np.tanh(levels)
    assert row.energy == pytest.approx(-np.mean(levels * polarisation), abs=1e-10)
    occupations = 1 - polarisation * band / np.maximum(levels, 1e-300)
    assert row.momentum_distribution == pytest.approx(occupations, abs=1e-10)
