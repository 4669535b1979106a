"""Results in a notebook: columns, coordinates, frames, datasets, files and their printed form."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust import InputError, Results
from tests.helpers import needs

LADDER = Path(__file__).parents[1] / "jobs/ladder.toml"
MIXED = Results(
    [
        {"L": 4, "U": 1.0, "given": "filling", "gap": None, "density": np.ones(4)},
        {"L": "inf", "U": 2.0, "given": "filling", "gap": 0.5, "density": None},
    ]
)


def free_occupation(band):
    """Of both spins, at T = 1 and mu = 0."""
    return 2 / (1 + np.exp(band))


def free(**keys):
    return hpcclust.run(U=0, T=1, mu=0, observables="momentum_distribution", **keys)


def test_a_column_is_an_array():
    assert (MIXED["U"].dtype, MIXED["L"].tolist()) == (float, [4, "inf"])
    np.testing.assert_equal(MIXED["gap"], [np.nan, 0.5])
    np.testing.assert_equal(MIXED["density"], [[1] * 4, [np.nan] * 4])
    assert MIXED[MIXED["U"] > 1].column("L") == MIXED[[1]].column("L") == ["inf"]
    assert MIXED[np.int64(0)].L == 4
    with pytest.raises(KeyError, match="Did you mean density"):
        MIXED["densty"]


def test_results_survive_pickling():
    again = pickle.loads(pickle.dumps(Results(MIXED, job="L = 4")))
    assert (again.job, again[1].gap, Results([again[0]]).job) == ("L = 4", 0.5, "L = 4")


def test_a_frame_has_the_same_cells():
    needs("pandas")
    frame = MIXED.to_pandas()
    assert (tuple(frame.columns), frame["gap"].dtype) == (MIXED.columns, float)
    assert frame["density"][0].tolist() == [1] * 4
    assert frame["L"].tolist() == [4, "inf"]


def test_a_row_knows_the_momenta_of_its_arrays():
    (ring,) = free(L=6, twist=0.7)
    k = ring.coordinates("momentum_distribution")["k"]
    assert ring.momentum_distribution == pytest.approx(free_occupation(-2 * np.cos(k)))
    (tilted,) = free(L="(3,1)x(-1,2)", twist="0.7x0.2")
    k = tilted.coordinates("momentum_distribution")["k"]
    assert tilted.momentum_distribution == pytest.approx(free_occupation(-2 * np.cos(k).sum(0)))
    with pytest.raises(InputError, match="Its arrays are momentum_distribution"):
        ring.coordinates("energy")


def test_a_dataset_has_a_dimension_for_each_scanned_parameter():
    needs("xarray")
    results = hpcclust.run(
        L=8, Nc=[2, 4], U=[4, 8], observables=["spectral_function", "density"], omega=[0, 1, 2]
    )
    data = results.to_xarray()
    assert dict(data.spectral_function.sizes) == {"U": 2, "Nc": 2, "k": 8, "omega": 3}
    assert (data.step.dims, data.L.item(), data.density.dims[-1]) == (("Nc",), 8, "r")
    for row in results:
        point = data.sel(Nc=row.Nc, U=row.U)
        assert (point.energy, point.step) == (row.energy, row.step)
        assert point.spectral_function.sel(k=np.pi, omega=1) == row.spectral_function[4, 1]


@pytest.mark.parametrize(
    ("name", "values", "written"),
    [
        ("L", [8, "inf"], ["8", "inf"]),
        ("twist", [0.5, "0.5x0.0"], ["0.5", "0.5x0.0"]),
        ("states", [4, 2**33], [4, 2**33]),
    ],
)
def test_a_dataset_can_be_written_as_netcdf(tmp_path, name, values, written):
    needs("xarray")
    import xarray

    data = hpcclust.Results({name: value, "energy": -1.0} for value in values).to_xarray()
    assert data[name].values.tolist() == values
    data.to_netcdf(tmp_path / "results.nc")
    assert xarray.load_dataset(tmp_path / "results.nc")[name].values.tolist() == written


def test_lattices_of_several_sizes_share_their_common_momenta():
    needs("xarray")
    field = free(L=[4, 6, 12]).to_xarray().momentum_distribution
    assert field.count("k").values.tolist() == [4, 6, 12]
    assert field.sizes["k"] == 12
    assert abs(field - free_occupation(-2 * np.cos(field.k))).max() < 1e-12


@pytest.mark.parametrize("L", ["3x4", "(3,1)x(-1,2)", ["3x3", "(2,-1)x(1,1)"]])
def test_momenta_have_cartesian_coordinates(L):
    needs("xarray")
    field = free(lattice="triangular", L=L, twist="0.3x0.5").to_xarray().momentum_distribution
    x, y = field.kx, field.ky
    band = -2 * np.cos(x) - 4 * np.cos(x / 2) * np.cos(y * 3**0.5 / 2)
    assert abs(field - free_occupation(band)).max() < 1e-12


def test_arrays_of_the_infinite_lattice_lie_on_their_grid():
    needs("xarray", "matplotlib")
    keys = {"T": 1, "mu": 0, "observables": ["momentum_distribution", "spin_structure"]}
    results = hpcclust.run(L="inf", Nc=2, U=[0, 1], grid=10, **keys)
    field = results.to_xarray().momentum_distribution.sel(U=0)
    assert abs(field - free_occupation(-2 * np.cos(field.k))).max() < 1e-9
    joined = hpcclust.plot(results, y="spin_structure", U=1).axes[0].lines[0]
    assert joined.get_xdata().tolist() == [-1, 0, 1]


def test_a_density_knows_its_cells_and_sites():
    needs("xarray")
    keys = {"lattice": "honeycomb", "mass": 1, "U": 0, "T": 1, "observables": "density"}
    density = hpcclust.run(L="2x3", **keys).to_xarray().density
    assert density.dims == ("r1", "r2", "a")
    assert density.x.sel(r1=1, r2=1) == pytest.approx(1.5)
    assert (density.sel(a=0) < 1).all()


def test_levels_are_counted_within_each_momentum():
    needs("xarray")
    energy = hpcclust.levels(L=2, U=3, count="all").to_xarray().energy
    assert energy.dims == ("momentum", "level")
    assert energy.sel(momentum=1).values == pytest.approx([0, 3])


@pytest.mark.parametrize("name", ["saved.h5", "saved.csv"])
def test_saving_keeps_the_rows_and_their_job_and_spares_other_files(tmp_path, name):
    solved = tmp_path / "run.h5"
    results = hpcclust.run(LADDER, L=2, Nc=2, observables="density", output=solved)
    for kept in (results, results[1:]):
        kept.save(tmp_path / name)
        loaded = hpcclust.load(tmp_path / name)
        np.testing.assert_equal(list(map(dict, loaded)), list(map(dict, kept)))
        assert "[cell]" in loaded.job
    with pytest.raises(InputError, match="force"):
        results[1:].save(solved)


def test_a_long_table_prints_its_ends_and_text_stays_text():
    results = Results({"lattice": "<b>", "U": n, "energy": -1 / (n + 1)} for n in range(100))
    lines = repr(results).splitlines()
    assert (lines[0], lines[3].split(), lines[-1]) == (
        "lattice = <b>",
        ["0", "-1.0000000000"],
        "100 rows",
    )
    assert len(lines) < 30
    html = results._repr_html_()
    assert "<b>" not in html
    assert "<td>99</td><td>-0.0100000000</td>" in html
    assert repr(results[:0]) == "no rows"
