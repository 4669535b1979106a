"""Results in any unit of energy, and with terms of very different size."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hpcclust
from hpcclust.errors import ConvergenceError
from hpcclust.observables import OBSERVABLES
from tests.helpers import needs

ENERGY_KEYS = "t", "t2", "U", "U1", "V", "mass", "h", "mu", "T", "omega", "eta", "matsubara"
POWERS = dict.fromkeys(("energy", "mu", "charge_gap", "energy_error", "chern_gap"), 1) | {
    "filling": 0
}
POWERS |= {name: observable.energy_power for name, observable in OBSERVABLES.items()}
STATIC = ["double_occupancy", "kinetic_energy", "spin_structure", "magnetization"]
SPECTRUM = {"omega": [-1.0, 0.3], "eta": 0.2}
DYNAMIC = ["green_function", "self_energy", "spin_spectrum", "charge_spectrum"]
THERMAL = ["entropy", "specific_heat", "compressibility", "spin_susceptibility"]
HALDANE = {"lattice": "honeycomb", "t2": 0.2, "flux": 1.5}
JOBS = [
    {"L": 8, "U": 6, "particles": 8},
    {"L": 12, "Nc": 4, "U": 4, "t2": -0.3, "mu": 0.4, "observables": [*STATIC, "spin_gap"]},
    {"L": 8, "Nc": 2, "U": 3, "V": 1, "beta": "1/4", "T": 0.3, "observables": THERMAL},
    {"L": 4, "U": 4, "h": 0.7, "observables": ["spectral_function", *DYNAMIC], **SPECTRUM},
    {"L": 4, "Nc": 2, "U": 4, "T": 0.3, "observables": DYNAMIC, "matsubara": [0.5], **SPECTRUM},
    {"L": "inf", "Nc": 3, "U": 4, "filling": 0.8},
    {"L": 30, "U": 0, "mu": 0.2, "T": 0.1, "observables": [*STATIC, "entropy"]},
    {"L": 12, "t": 0, "U": 3, "V": 2, "beta": "1/3", "observables": STATIC},
    {"lattice": "honeycomb", "L": "4x2", "Nc": "2x1", "U": 3, "U1": 0.5, "mass": 0.2},
    {**HALDANE, "L": "2x2", "Nc": "1x1", "U": 0.3, "observables": ["chern_number"]},
]


def scaled(job, factor):
    job = {"t": 1} | job
    return job | {k: np.multiply(job[k], factor).tolist() for k in ENERGY_KEYS if k in job}


@settings(max_examples=30)
@given(st.sampled_from(JOBS), st.integers(-25, 15))
@example(JOBS[0], -21)
@example(JOBS[-1], 5)
@example(JOBS[3], -9)
@example(JOBS[4], 7)
def test_every_result_scales_with_the_energies(job, exponent):
    plain, factor = hpcclust.solve(**job), 10.0**exponent
    found = hpcclust.solve(**scaled(job, factor))
    for name in (name for name in POWERS if plain.get(name) is not None):
        assert found[name] / factor ** POWERS[name] == pytest.approx(plain[name], abs=2e-8), name


def test_the_other_commands_scale_too():
    needs("tenpy")
    for command, factor, keys, energy in (
        ("levels", 1e13, {"L": 8, "U": 6}, -0.4260965 * 8),
        ("bethe", 1e-21, {"U": 4}, -0.5737294),
        ("dmrg", 1e-21, {"L": 4, "U": 4, "boundary": "open", "chi": 16}, -1.9531453 / 4),
    ):
        row = getattr(hpcclust, command)(**scaled(keys, factor))[0]
        assert row.energy / factor == pytest.approx(energy, abs=5e-7)


@pytest.mark.filterwarnings("ignore:rounding limits")
@pytest.mark.parametrize("U", [1e4, 3e5, 5e7, 9e8])
def test_strong_coupling_has_the_heisenberg_rings_correlations(U):
    row = hpcclust.solve(L=6, U=U, particles=6, observables=["spin_structure"])
    assert row.spin_structure[[0, 3]] == pytest.approx([0, 0.777350], abs=1e-6)


def test_a_term_that_rounding_blurs_gets_a_warning(recwarn):
    job = {"L": 4, "U": 4, "V": 2000, "beta": "1/4", "particles": 3, "observables": "density"}
    hpcclust.solve(**job, terms="0.1 Sx[0]")
    assert not recwarn
    with pytest.warns(UserWarning, match="rounding blurs"):
        hpcclust.solve(**job, terms="1e-7 Sx[0]")


@pytest.mark.parametrize("U", [1e-4, 1e-7])
def test_a_weak_interaction_still_picks_a_state_of_an_open_shell(U):
    # Hund's rule: two particles in a degenerate shell form a triplet.
    row = hpcclust.solve(L=6, U=U, particles=4, observables=["spin_structure"])
    assert row.spin_structure[0] == pytest.approx(2 / 3 / 6, abs=1e-8)


@pytest.mark.filterwarnings("ignore:rounding limits")
@pytest.mark.parametrize(
    "job", [{"L": 6, "T": 1e-8}, {"L": 6, "h": 1e-8}, {"L": 10, "particles": 10}], ids=str
)
def test_what_cannot_be_resolved_is_an_error(job):
    with pytest.raises(ConvergenceError):
        hpcclust.solve(U=5e7, observables=["double_occupancy"], **job)
