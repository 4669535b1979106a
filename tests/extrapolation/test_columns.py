"""Every kind of column and of model, and the ways from a job to its limits."""

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.extrapolation.extrapolate import extrapolate
from hpcclust.jobfile import read_job
from hpcclust.references import bethe
from tests.helpers import json_rows, needs
from tests.report.tables import row, table


def covers(found, name, exact, widest):
    error, bar = np.abs(found[name] - exact), found[f"{name}_error"]
    return np.all(error < bar) and np.all(bar < widest)


def test_a_spin_chains_correlations_and_operators():
    operators = {"next": "Sz[0] Sz[2]", "far": "Sz[0] Sz[6]", "hop": "cdag_up[0] c_up[1]"}
    observables = ["spin_correlation", "spin_order", "spin_structure"]
    found = extrapolate(
        hpcclust.run(
            L=48,
            Nc=[4, 6, 8],
            U=100,
            observables=observables,
            operators=operators,
            distances=[1, 2, 4],
        )
    )
    (limit,) = found.results
    # The Heisenberg chain's ⟨Sᶻ Sᶻ⟩, by Hulthén and by Takahashi.
    exact = 1 / 12 - np.log(2) / 3, 1 / 12 - 4 * np.log(2) / 3 + 3 * 1.2020569 / 4
    errors, bars = np.abs(limit.spin_correlation[:2] - exact), limit.spin_correlation_error[:2]
    assert (errors < bars).all()
    assert (bars < 0.02).all()
    assert np.isnan(limit.spin_correlation[2])
    assert limit.distances.tolist() == [[1], [2], [4]]
    assert covers(limit, "next", exact[1], 0.02)
    assert isinstance(limit.hop, complex)
    assert covers(limit, "hop", 2 * np.log(2) / 100, 0.005)  # the energy is half the kinetic one
    assert (limit.ordered_moment, limit.ordered_moment_error) == (0, 0)
    reasons = dict(note.split(": ") for note in found.refused)
    assert reasons.keys() == {"spin_correlation", "spin_structure", "far"}
    assert "[4]" in reasons["spin_correlation"]


def test_thermodynamics_against_a_larger_ring():
    names = ["entropy", "specific_heat", "compressibility", "spin_susceptibility", "kinetic_energy"]
    run = hpcclust.run(L=84, Nc=[2, 3, 4, 7], U=3, T=0.7, filling=0.8, observables=names)
    (limit,) = hpcclust.extrapolate(run[:3])
    for name in ("energy", "mu", *names):
        assert covers(limit, name, run[3][name], 0.1), name


def test_free_particles_have_no_correlated_pairs_though_each_cluster_has():
    run = hpcclust.run(L="inf", Nc=2, U=0, filling=0.6, observables="double_occupancy")
    assert run[0].double_occupancy > 0.11
    assert covers(hpcclust.extrapolate(run)[0], "double_occupancy", 0.3**2, 1e-6)


def test_an_order_without_spin_waves():
    (limit,) = hpcclust.extrapolate(
        L=48, Nc=[2, 3, 4], U=4, h=9, filling=0.8, observables="spin_order"
    )
    assert covers(limit, "spin_order", 0.4**2, 0.35)  # every spin points up


def test_the_entropy_of_a_finite_lattices_degenerate_level_is_in_the_bar():
    (limit,) = hpcclust.extrapolate(L=48, Nc=[2, 3, 4], U=1e-9, T=1e-4, observables="entropy")
    assert 0.05 < limit.entropy < limit.entropy_error < 0.1


def test_a_mott_plateau_keeps_its_filling():
    fillings = {"2x2": 0.9997, "(3,1)x(0,2)": 0.9990, "(2,2)x(-2,2)": 0.9977}
    keys = {"L": "inf", "U": 8, "T": 0.25, "given": "mu", "mu": 3}
    (limit,) = hpcclust.extrapolate(
        table(*(row(Nc=Nc, filling=n, **keys) for Nc, n in fillings.items()))
    )
    assert 0.99 < limit.filling < 0.999
    assert 0.001 < limit.filling_error < 0.01


def test_a_model_without_a_theory_rests_on_its_clusters():
    # An exchange that is too weak to move the energy still puts the model outside the theory.
    run = hpcclust.run(L=120, Nc=[3, 4, 5, 6], U=4, J1=1e-6, filling=0.7)
    (limit,) = hpcclust.extrapolate(run)
    assert limit.method == "clusters"
    assert covers(limit, "energy", bethe.at_filling(0.7, U=4).energy, 0.03)


@pytest.mark.parametrize(("numbers", "expected"), [([0, 2, 2, 2], 2), ([2, 2, 0, 2], None)])
def test_a_chern_number_stands_only_if_the_largest_clusters_agree(numbers, expected):
    keys = {"L": "inf", "lattice": "honeycomb", "U": 1, "t2": 0.2, "flux": 1.0}
    found = extrapolate(
        table(*(row(Nc=Nc, chern_number=n, **keys) for Nc, n in enumerate(numbers, 1)))
    )
    assert found.results[0].get("chern_number") == expected
    assert bool(found.refused) == (expected is None)


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"lattice": "square"}, [2, 3, 4, 5, 6, 6, 7, 8, 10]),
        ({"lattice": "triangular", "contains": "K"}, [3, 6, 9]),
        ({"L": 24}, [2, 3, 4, 6]),
        ({"V": 1, "beta": "1/3"}, [3, 6, 9]),
    ],
    ids=str,
)
def test_the_useful_clusters_up_to_a_size(keys, cells):
    job = read_job(None, keywords={"L": "inf", "Nc": "upto10", "U": 4} | keys)
    assert [point.model.Nc.cells for point in job.points] == cells
    assert "upto" not in job.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"L": [24, 48]}, "one lattice and one L"),
        ({"L": 7}, "finds no"),
        ({"Nc": "upto99"}, "end at"),
    ],
)
def test_clusters_that_cant_be_chosen(keys, message):
    with pytest.raises(InputError, match=message):
        read_job(None, keywords={"L": "inf", "Nc": "upto10", "U": 4} | keys)


def test_one_call_and_one_command_lead_from_a_model_to_its_limits(tmp_path):
    (limit,) = hpcclust.extrapolate(U=4, Nc="upto6", L=120)
    assert covers(limit, "energy", bethe.at_filling(1, U=4).energy, 0.01)
    (printed,) = json_rows(
        "extrapolate", "U=4", "Nc=upto6", "L=120", "-o", "limit.h5", cwd=tmp_path
    )
    assert printed["energy"] == pytest.approx(limit.energy)
    clusters = tmp_path / "limit.clusters.h5"
    assert hpcclust.load(clusters).column("Nc") == [2, 3, 4, 5, 6]
    with pytest.raises(InputError, match="U belongs to a job"):
        hpcclust.extrapolate(clusters, U=4)
    needs("matplotlib")
    points, drawn = (
        bars.lines[0] for bars in hpcclust.plot(clusters, limit=True).axes[0].containers
    )
    assert points.get_xdata() == pytest.approx([1 / 4, 1 / 16, 1 / 36])
    assert drawn.get_xydata().tolist() == [[0, pytest.approx(limit.energy)]]
