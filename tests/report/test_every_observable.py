"""Every observable prints, converts and draws, whatever its axes, with each entry in its place."""

import csv
import io
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust import InputError, Results
from hpcclust.files.formats import write_csv, write_json
from hpcclust.observables import OBSERVABLES
from hpcclust.report.compare import compare
from hpcclust.rows.arrays import axes_of, observable_of
from tests.helpers import needs
from tests.report.tables import row, table
from tests.report.test_lattice_plots import at_corners
from tests.report.test_plot import curves, plain

KANE_MELE = Path(__file__).parents[2] / "jobs/kane-mele.toml"
WARM = [name for name, own in OBSERVABLES.items() if own.temperature != "zero"]
OMEGA = [-1.0, 0.0, 1.5]
JOBS = {
    "ring": {"L": 4, "twist": 0.4, "operators": {"hop": "cdag_up[0] c_up[1]", "length": "n[0]"}},
    "tilted": {
        "lattice": "honeycomb",
        "L": "(1,1)x(-1,2)",
        "mass": 0.5,
        "operators": {"hop": "cdag_up[0,0;A] c_up[0,0;B]"},
    },
}


@pytest.fixture(autouse=True)
def _libraries():
    needs("matplotlib", "xarray", "pandas")


@cache
def solved(name):
    keys = {"U": 0, "mu": 0.3, "T": [0.5, 1], "omega": OMEGA}
    return hpcclust.run(observables=WARM, **keys, **JOBS[name])


def measured(results):
    return [name for name in results.columns if observable_of(name) and not name.endswith("_q")]


@pytest.mark.parametrize("name", JOBS)
def test_files_and_frames_keep_every_entry(name, tmp_path):
    results, as_json, as_csv = solved(name), io.StringIO(), io.StringIO()
    results.save(tmp_path / "a.h5")
    np.testing.assert_equal(*([*map(dict, r)] for r in (hpcclust.load(tmp_path / "a.h5"), results)))
    write_json(results, as_json)
    write_csv(results, as_csv)
    texts = json.loads(as_json.getvalue())[1], [*csv.DictReader(as_csv.getvalue().splitlines())][1]
    data, frame = results.to_xarray().sel(T=1), results.to_pandas()
    for column in measured(results):
        value = np.asarray(results[1][column])
        pairs = np.stack([value.real, value.imag], -1) if np.iscomplexobj(value) else value
        np.testing.assert_equal(np.array(texts[0][column], float), pairs)
        np.testing.assert_equal(np.array(json.loads(texts[1][column] or "null"), float), pairs)
        np.testing.assert_equal(frame[column][1], value)
        np.testing.assert_equal(data[column].values.ravel(), value.ravel())
    assert data.hop == results[1].hop


@pytest.mark.parametrize("name", JOBS)
def test_every_kind_of_column_can_be_drawn(name):
    results = solved(name)
    kinds = {(axes_of(n), observable_of(n).is_green): n for n in measured(results)}
    for column in kinds.values():
        panel = hpcclust.plot(results[:1], y=column).axes[0]
        assert panel.lines or panel.collections, column


def test_an_operator_may_have_the_name_of_a_coordinate():
    data = solved("ring").to_xarray()
    assert data.length_operator.values == pytest.approx(data.filling.values)


def test_a_dataset_names_the_new_axes(tmp_path):
    import xarray

    results = solved("tilted")
    data = results.to_xarray().sel(T=1)
    assert data.spin_correlation.dims == ("distance", "a", "b")
    assert data.length.sel(distance="1x1") == pytest.approx(3**0.5)
    assert data.drude_share.sel(direction="y") == results[1].drude_share[1]
    assert data.optical_conductivity.dims == ("omega", "direction")
    assert data.hop_spectrum.dims == ("cluster_q", "omega")
    real = data.drop_vars([name for name in data if data[name].dtype == complex])
    real.to_netcdf(tmp_path / "a.nc")
    assert xarray.load_dataset(tmp_path / "a.nc").resistivity.equals(real.resistivity)


def test_scattering_is_drawn_at_the_true_momenta_of_a_few_zones():
    """Two free sites' bonding state has S(Q) = (1 - cos Q·d) / 8, where d joins them."""
    cell = {
        "vectors": [[1, 0], [0.5, 2]],
        "sites": ["A", {"name": "B", "position": [0.3, 0.2]}],
        "bonds": [{"from": "A", "to": "B", "t": "t"}],
    }
    results = hpcclust.run(cell=cell, L="(3,1)x(-1,1)", U=0, observables="spin_scattering")

    def exact(Qx, Qy):
        return (1 - np.cos(0.4 * Qx + 0.4 * Qy)) / 8

    field = results.to_xarray().spin_scattering
    assert field.values == pytest.approx(exact(field.Qx, field.Qy).values)
    phases = results[0].coordinates("spin_scattering")["Q"]
    assert 0 <= phases.min() < 2 * np.pi < phases.max() < 4 * np.pi
    discs = hpcclust.plot(results).axes[0].collections[-1]
    assert len(discs.get_offsets()) == 16
    assert discs.get_array().data == pytest.approx(exact(*np.pi * discs.get_offsets().T))


def test_correlations_are_drawn_against_the_distance_between_their_sites():
    results = solved("tilted")
    drawn = curves(hpcclust.plot(results, y="spin_correlation", T=1).axes[0])
    x, y = drawn["a = A, b = B"]
    assert (x[0], y[0]) == (pytest.approx(3**-0.5), results[1].spin_correlation[0, 0, 1])
    figure = hpcclust.plot(results, y=["pair_correlation", "pair_vertex"], x="T", distance="1x0")
    for panel, name in zip(figure.axes, ("pair_correlation", "pair_vertex"), strict=True):
        assert curves(panel) == {"": ([0.5, 1], results[name][:, 1].tolist())}


def test_orbitals_and_complex_parts_are_curves():
    results = solved("tilted")
    drawn = curves(hpcclust.plot(results, y="orbital_density_of_states", T=1).axes[0])
    assert drawn["a = B"] == (OMEGA, results[1].orbital_density_of_states[:, 1].tolist())
    drawn = curves(hpcclust.plot(solved("ring"), y="hop").axes[0])
    assert drawn["imaginary part"][1] == solved("ring")["hop"].imag.tolist() != [0, 0]
    with pytest.raises(InputError, match="a figure of its own"):
        hpcclust.plot(results, y="spin_scattering,energy")


def test_each_direction_has_its_own_bars_and_gaps():
    values = {"resistivity": np.array([2.0, np.nan]), "resistivity_error": np.array([0.5, np.nan])}
    results = table(*(row(L="4x4", Nc="2x2", beta="0x0", T=T, **values) for T in (1, 2)))
    assert "[2.00000 -]" in repr(results)
    panel = hpcclust.plot(results).axes[0]
    assert curves(panel) == {"along x": ([1, 2], [2, 2])}
    assert panel.collections[0].get_segments()[1].tolist() == [[2, 1.5], [2, 2.5]]


def test_the_table_writes_out_distances_and_complex_numbers():
    text, value = repr(solved("ring")), solved("ring")[0].hop
    assert "distances = [0 1 2 3 4]" in text
    assert f"{value.real:.10f}{value.imag:+.10f}j" in text


def test_a_scan_that_turns_spin_flips_on():
    keys = {"L": "1x1", "Nc": 1, "U": 0, "g1": [0, 0.2], "twist": "0.3x0.9"}
    results = hpcclust.run(KANE_MELE, observables="green_function", omega=OMEGA, **keys)
    data = results.to_xarray()
    assert data.green_function.dims[-2:] == ("a", "b")
    entry = data.green_function_by_spin.sel(g1=0.2, a_spin="0 up", b_spin="1 down")
    assert entry.values.ravel().tolist() == results[1].green_function[0, 0, :, 0, 3].tolist()


def test_rashbas_bonds_are_drawn_and_split_the_bands():
    sites, _, bands = hpcclust.plot_lattice(KANE_MELE, t2=0.1, g1=0.2).axes
    named = [text.get_text().strip() for text in sites.get_legend().get_texts()]
    assert named == ["A", "B", "depends on spin", "flips spin"]
    gap = 0.3 * 3**0.5  # Kane and Mele's levels at K
    assert at_corners(bands)["K"] == pytest.approx([-gap - 0.6, -gap + 0.6, gap, gap])


def test_levels_without_spins_scan_their_particles():
    terms = "0.3j cdag_up[0] c_down[1] + h.c."
    results = hpcclust.levels(L=3, U=0, particles=[1, 2], terms=terms)
    assert results.to_xarray().energy.dims == ("particles", "momentum")
    panel = hpcclust.plot(results).axes[0]
    assert (plain(panel.get_xlabel()), panel.get_ylabel()) == ("particles", "total energy")


@pytest.mark.parametrize(
    "other", [{"U_prime": 0}, {"atoms": [[0], [1]], "JH": 0}, {"terms": "0.1 n[0,0;0]"}], ids=str
)
def test_another_interaction_is_no_reference(other):
    keys = {"lattice": "honeycomb", "L": "2x2", "Nc": "1x1", "beta": "0x0", "U": 4}
    keys |= {"atoms": [[0, 1]], "JH": 0}
    run = table(row(**keys))
    assert len(compare(run, table(row(**keys, U_prime=4))).results) == 1
    with pytest.raises(InputError, match="no point in common"):
        compare(run, Results([row(**keys | other)]))


def test_an_operator_may_have_the_name_of_an_axis():
    operators = dict.fromkeys(("k", "x", "spin", "values"), "n[0,0]")
    keys = {"L": "(1,1)x(-1,2)", "U": 0, "mu": 0.3, "T": 1, "operators": operators}
    results = hpcclust.run(observables=["momentum_distribution", "density"], **keys)
    data = results.to_xarray()
    for name in ("k_operator", "x_operator", "spin", "values"):
        assert data[name].item() == pytest.approx(results[0].filling)
    assert f"{results[0].filling:.10f}  " * 4 in repr(results) + "  "
