"""The operator twin itself: against values from elsewhere, the other twins, and derivatives."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.cell_twin import CellTwin
from tests.models import random_cell
from tests.operator_twin import OperatorTwin
from tests.twin import Twin
from tests.twin_operators import normal_ordered, parsed
from tests.twin_states import Unclear

GROUPS = ["operators", "correlations", "optics", "hund", "spin-orbit"]
CASES = json.loads(Path(__file__).with_name("reference.json").read_text())
SPECTRAL = {"omega": [-3.0, 0.0, 1.1], "eta": 0.2}
# Two sites in a cell, with no symmetry to hide a wrong sign.
CROOKED = {
    "cell": {
        "vectors": [[1.5]],
        "sites": [{"energy": 0.3}, {"position": [0.3], "U": 1.5}],
        "bonds": [
            {"from": 0, "to": 1, "t": 1},
            {"from": 1, "to": 0, "R": [1], "t": 0.7, "phase": 0.4, "W": 0.5},
            {"from": 0, "to": 0, "R": [1], "t": 0.2, "phase": 1, "spin": "y"},
        ],
    },
    "terms": "0.3 n_down[0;1] cdag_up[0;0] c_up[1;1] + h.c.",
    "L": 2,
    "U": 3,
    "mu": 1.2,
}


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["group"] in GROUPS], ids=lambda c: c["group"]
)
def test_values_from_elsewhere(case):
    twin = OperatorTwin(**case["job"])
    for name, value in case["expect"].items():
        assert np.squeeze(twin[name]) == pytest.approx(np.array(value), abs=1e-11), name


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("c_up[0] cdag_up[0] + n_up[0]", "1"),
        ("c_up[1] cdag_up[0]", "- cdag_up[0] c_up[1]"),
        ("n[0] n[0]", "n[0] + 2 n_up[0] n_down[0]"),
        ("Sx[0] Sy[0] - Sy[0] Sx[0]", "1j Sz[0]"),
        ("n[0] + h.c. - 1j cdag_up[0] c_down[0] + h.c.", "2 n[0] + 2 Sy[0]"),
    ],
)
def test_algebra(text, same):
    assert set(normal_ordered(parsed(text))) == set(normal_ordered(parsed(same)))


@pytest.mark.parametrize("ensemble", [{"particles": 3}, {"mu": 0.31, "T": 0.4}], ids=str)
@pytest.mark.parametrize(
    "keys",
    [
        {"L": 4, "Nc": 2, "step": 1, "U": 3, "twist": 0.4},
        {"L": 4, "Nc": 1, "U": 2, "V": 1.3, "beta": "1/2", "phi": 0.6},
    ],
    ids=str,
)
def test_clusters_add_up_to_the_whole_lattice(keys, ensemble):
    whole, twin = Twin(**keys), OperatorTwin(**keys, **ensemble, **SPECTRAL)
    weights = whole.weights(**ensemble)
    expected = whole.observables(weights)
    expected["spectral_function"] = whole.spectral_function(weights, twin["mu"], **SPECTRAL)
    for name, value in expected.items():
        assert np.squeeze(twin[name]) == pytest.approx(value, abs=1e-10), name


@pytest.mark.parametrize("seed", range(4))
def test_cells_add_up_to_the_whole_lattice(seed):
    keys = random_cell(seed, most_sites=4)
    whole, twin = CellTwin(**keys), OperatorTwin(**keys, particles=3, **SPECTRAL)
    weights, shape = whole.weights(particles=3), twin.lattice.shape
    expected = whole.observables(weights, shape, twin.lattice.cells_shape)
    expected["green_function"] = whole.green_function(weights, twin.frequencies + twin["mu"], shape)
    expected["charge_spectrum"] = whole.dynamic_structure(
        (1, 1), weights, **SPECTRAL, cluster_shape=twin.cluster.shape
    )
    for name, value in expected.items():
        assert np.ravel(twin[name]) == pytest.approx(np.ravel(value), abs=1e-10), name


def curvature(keys_at, step=1e-3):
    """Of the grand potential per site."""
    potentials = []
    for twin in (OperatorTwin(**keys_at(x)) for x in (-step, 0, step)):
        heat = twin.T and twin.T * twin["entropy"]
        potentials.append(twin["energy"] - twin["mu"] * twin["filling"] - heat)
    return np.diff(potentials, 2)[0] / step**2


@pytest.mark.parametrize("T", [0, 0.5])
def test_the_drude_weight_is_the_curvature_with_the_twist(T):
    keys, length = CROOKED | {"T": T, "mu": 0.2}, 2 * 1.5
    twin = OperatorTwin(**keys, twist=0.7)
    kohn = np.pi * curvature(lambda A: keys | {"twist": 0.7 + A * length})
    # At T > 0 the levels' own slopes are missing from the curvature of the grand potential.
    costs, weights = twin.responses(twin.at_momentum(twin.model.derivative(0, 1), [0]))
    slopes = np.pi * weights[costs == 0].sum() / twin.sites
    assert twin["drude_weight"] == pytest.approx([kohn + slopes], abs=1e-5)
    assert (slopes > 0.01) == (T > 0)


@pytest.mark.parametrize("T", [0, 0.5])
def test_the_static_susceptibility_is_the_response_to_a_wave(T):
    # A potential V cos(Q·x + φ) is Re(exp(iφ) O), and the two phases together give |O|².
    keys = CROOKED | {"T": T, "twist": 0.7}
    by_phase = [
        curvature(lambda V, phi=phi: keys | {"V": V, "beta": "3/2", "phi": phi})
        for phi in (0, np.pi / 2)
    ]
    found = OperatorTwin(**keys)["static_charge_susceptibility"][3]
    assert found == pytest.approx(-sum(by_phase), abs=1e-5)


@pytest.mark.parametrize("kind", ["spin", "charge"])
def test_scattering_is_the_integral_of_its_spectrum(kind):
    twin = OperatorTwin(**CROOKED | {"L": 4, "Nc": 2}, T=0.5, omega=[0], eta=1e7)
    integral = np.pi * twin.eta * twin[f"{kind}_scattering_spectrum"][:, 0]
    # At q = 0 the correlation also holds the spread of the clusters' own means.
    assert twin[f"{kind}_scattering"][1::2] == pytest.approx(integral[1::2], abs=1e-10)


def test_free_particles_have_no_vertex_and_no_self_energy():
    keys = {"L": "4x2", "Nc": "2x2", "twist": "0.3x0.5", "mu": -0.4, "T": 0.5, **SPECTRAL}
    keys |= {"terms": "0.3j cdag_up[0,0] c_down[1,0] + h.c.", "h": 0.2}
    twin = OperatorTwin(**keys, pairing="d", distances=[[0, 0], [1, 1]])
    assert abs(twin["pair_correlation"]).min() > 1e-3
    assert twin["pair_vertex"] == pytest.approx(0, abs=1e-12)
    assert twin["self_energy"] == pytest.approx(0, abs=1e-10)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
def test_a_tiny_splitting_is_resolved_or_owned_up_to():
    # On this ring the singlet lies below the triplet by a multiple of U².
    assert OperatorTwin(L=4, U=1e-5, particles=4)["spin_structure"][0] == pytest.approx(0, abs=1e-9)
    with pytest.raises(Unclear):
        OperatorTwin(L=4, U=1e-6, particles=4)["spin_structure"]
