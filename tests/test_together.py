"""All keys drawn together, against the twin; and jobs in which two special paths once clashed."""

import math
import pickle

import pytest

import hpcclust
from hpcclust.jobfile import read_job
from tests.random_jobs import random_job
from tests.together import faults_of

PINNED = {"U": 4, "V": 0.0005, "particles": 4}
ARRAYS = {"observables": ["momentum_distribution", "spectral_function"], "omega": [-1, 0.5]}


@pytest.mark.filterwarnings("ignore:rounding limits")
@pytest.mark.parametrize("released", [True, False], ids=["released", "all"])
@pytest.mark.parametrize("seed", range(8))
def test_every_column_agrees_with_the_twin(seed, released):
    job = random_job(seed, released=released, most_orbitals=4, most_share=0.25)
    assert faults_of(job) == [], job


def test_every_job_can_be_sent_to_other_ranks():
    for seed in range(40):
        job = read_job(None, command="run", keywords=random_job(seed, most_orbitals=4))
        assert pickle.loads(pickle.dumps(job)) == job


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


TILTED = {"lattice": "triangular", "L": "3x3", "Nc": "3x1", "twist": "pixpi", "t": -0.8, "U": 4}
FOUND_BY_DRAWING = {
    "spectra in a deep potential": TILTED
    | {"V": 2000, "beta": "2/3x0", "phi": 0.6, "particles": 9, "basis": "site"}
    | {"observables": ["green_function", "charge_spectrum"], "omega": [-3, 0, 1.1], "eta": 0.15},
    "a weak interaction in a potential": {"L": 10, "Nc": 5, "t": 2.5, "twist": 0.7, "U": -1e-4}
    | {"V": -2, "beta": "2/5", "phi": math.pi / 2, "particles": 10, "h": [-1e-4, 0]}
    | {"observables": ["double_occupancy", "spin_gap"]},
    "a potential that vanishes on every site": {"L": 4, "U": 1e-7, "h": -2, "particles": 1}
    | {"V": -2, "beta": "1/2", "phi": math.pi / 2, "observables": ["density"]},
    "a weak interaction beside a gap": {"lattice": "honeycomb", "L": "1x3", "Nc": "1x1", "U": 1e-7}
    | {"mass": 0.5, "twist": "0xpi", "particles": 6, "matrix": "assembled", "tolerance": 1e-5}
    | {"observables": ["double_occupancy", "magnetization", "spin_gap"]},
    "the energy at a filling, where μ is huge": {"L": 3, "U": 1e6, "T": 0.4, "filling": 1.25},
}


@pytest.mark.filterwarnings("ignore:rounding limits")
@pytest.mark.parametrize("name", FOUND_BY_DRAWING)
def test_jobs_that_longer_runs_found(name):
    assert faults_of(FOUND_BY_DRAWING[name]) == []
