"""All keys drawn together, against the twin; and jobs in which two special paths once clashed."""

import pytest

import hpcclust
from tests.random_jobs import random_job
from tests.together import faults_of

PINNED = {"U": 4, "V": 0.0005, "particles": 4}
ARRAYS = {"observables": ["momentum_distribution", "spectral_function"], "omega": [-1, 0.5]}


@pytest.mark.parametrize("released", [True, False], ids=["released", "all"])
@pytest.mark.parametrize("seed", range(12))
def test_every_column_agrees_with_the_twin(seed, released):
    job = random_job(seed, released=released, most_orbitals=4)
    assert faults_of(job) == [], job


@pytest.mark.parametrize(
    ("keys", "right"),
    [
        ({"lattice": "triangular", "L": "2x2", "boundary": "open", "beta": "1/2x0"}, -0.8376180),
        ({"L": 5, "beta": "1/5", "basis": "site"}, -0.9171962),
    ],
)
def test_a_weak_potential_is_measured_in_the_gauge_of_the_state(keys, right):
    row = hpcclust.solve(observables=["kinetic_energy"], **keys, **PINNED)
    assert row.kinetic_energy == pytest.approx(right, abs=1e-7)
    assert faults_of(keys | PINNED | ARRAYS) == []


@pytest.mark.parametrize("seed", [0, 1])
def test_a_loose_tolerance_keeps_a_kramers_pair(seed):
    keys = {"lattice": "triangular", "L": "3x3", "flux": 0.4, "time_reversal": True, "U": 6}
    row = hpcclust.solve(
        particles=9, tolerance=1e-4, seed=seed, observables="magnetization", **keys
    )
    assert row.magnetization == pytest.approx(0, abs=1e-7)


def test_a_loose_tolerance_keeps_a_spin_multiplet():
    row = hpcclust.solve(L="4x2", U=100, particles=7, tolerance=1e-5, observables="spin_gap")
    assert row.spin_gap == pytest.approx(0, abs=1e-7)


def test_a_row_does_not_depend_on_its_company():
    rows = hpcclust.run(L=4, U=1e-5, particles=4, h=[0, 0.1], observables="spin_structure")
    assert rows[0].spin_structure[0] == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("keys", "right"),
    [({"L": 6, "U": 4, "h": 0.1}, 0.1110659), ({"L": 24, "Nc": 4, "U": -4}, 0.3960120)],
)
def test_a_weak_potential_is_no_reason_to_refuse(keys, right):
    row = hpcclust.solve(V=1e-4, beta="1/2", observables="double_occupancy", **keys)
    assert row.double_occupancy == pytest.approx(right, abs=1e-7)
