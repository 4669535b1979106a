"""Pictures of a lattice before it is solved, and of fields on lattices that are not boxes."""

from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.jobfile.builtin import LATTICES
from hpcclust.report.plot import draw
from hpcclust.report.zone import Zone
from hpcclust.rows.arrays import grid_of
from tests.helpers import needs
from tests.report.tables import row, scan, table
from tests.report.test_plot import cells, curves, plain

JOBS = Path(__file__).parents[2] / "jobs"
HEXAGONAL = np.array([[1, 0], [0.5, 0.75**0.5]])


@pytest.fixture(autouse=True)
def _matplotlib():
    needs("matplotlib")


def at_corners(bands):
    ticks = zip(bands.get_xticks(), bands.get_xticklabels(), strict=True)
    return {
        name.get_text(): [np.interp(at, *line.get_data()) for line in bands.lines]
        for at, name in ticks
    }


@pytest.mark.parametrize(
    ("lattice", "expected"),
    [
        ("square", {"Γ": [-4], "X": [0], "M": [4]}),
        ("triangular", {"Γ": [-6], "K": [3], "M": [2]}),
        ("honeycomb", {"Γ": [-3, 3], "K": [0, 0], "M": [-1, 1]}),
        ("kagome", {"Γ": [-4, 2, 2], "K": [-1, -1, 2], "M": [-2, 0, 2]}),
    ],
)
def test_the_bands_pass_through_their_known_values(lattice, expected):
    found = at_corners(hpcclust.plot_lattice(lattice=lattice, t=1e-21).axes[2])
    assert found.keys() == expected.keys()
    for corner, energies in expected.items():
        assert np.multiply(found[corner], 1e21) == pytest.approx(energies, abs=1e-12)


@pytest.mark.parametrize("vectors", [[[1, 0], [-0.5, 0.866]], [[1, 0], [3.5, 0.866]]])
def test_any_basis_of_the_hexagonal_lattice_has_its_path(vectors):
    path = Zone(tuple(map(tuple, vectors))).path(2)
    assert list(path.corners.values()) == ["Γ", "K", "M", "Γ"]
    assert np.linalg.norm(path.k[1:3], axis=1) / np.pi == pytest.approx([4 / 3, 2 / 3**0.5], 1e-4)


def test_the_cluster_is_drawn_with_its_sites_and_its_momenta():
    sites, momenta, _ = hpcclust.plot_lattice(lattice="honeycomb", L="6x6", Nc=3).axes
    assert [len(x) for name, (x, _) in curves(sites).items() if name.strip()] == [3, 3]
    assert sorted(np.hypot(*curves(momenta)["cluster"])) == pytest.approx([0, 4 / 3, 4 / 3])
    assert len(momenta.lines[0].get_xdata()) == 36


@pytest.mark.parametrize("name", LATTICES)
def test_every_lattice_can_be_drawn_with_only_its_name(name):
    assert hpcclust.plot_lattice(lattice=name).axes[0].get_title().startswith("a cluster of")


def test_a_job_gets_a_line_for_each_lattice_and_not_for_each_interaction(tmp_path):
    figure = hpcclust.plot_lattice(JOBS / "dimerised.toml", tmp_path / "a.svg", t2=[0.5, 1])
    assert len(figure.axes) == 6
    assert "dimerised chain" in (tmp_path / "a.svg").read_text()
    with pytest.raises(InputError, match="13 different"):
        hpcclust.plot_lattice(JOBS / "haldane.toml")


@pytest.mark.parametrize("L", ["6x6", "(4,1)x(-1,5)"])
def test_a_map_shows_the_nearest_momentum_of_any_lattice(L):
    point = row(lattice="triangular", L=L, Nc=1, twist="0.4x0.9")
    grid = grid_of(point, "momentum_distribution")
    numbered = np.arange(grid.torus.cells).reshape(grid.torus.shape)
    x, y, values = cells(draw(table(point | {"momentum_distribution": numbered})).axes[0])
    pixels = np.pi * np.stack(np.meshgrid(x[::9], y[::9], indexing="ij"), axis=-1)
    shifts = 2 * np.pi * np.stack(np.meshgrid(range(-2, 2), range(-2, 2)), -1).reshape(-1, 1, 2)
    momenta = (grid.points().T + shifts) @ np.linalg.inv(HEXAGONAL).T
    distances = np.linalg.norm(pixels[:, :, None, None] - momenta, axis=-1).min(axis=2)
    assert np.array_equal(values[::9, ::9], distances.argmin(axis=2))


def test_a_density_is_a_disc_on_each_site():
    keys = {"L": "(2,1)x(-1,2)", "Nc": 1, "U": 0, "T": 1, "observables": "density"}
    result = hpcclust.solve(lattice="honeycomb", mass=1, **keys)
    (discs,) = hpcclust.plot(result).axes[0].collections
    is_first_site = np.abs(np.sin(np.pi * discs.get_offsets() @ np.linalg.inv(HEXAGONAL))) < 1e-9
    assert len(is_first_site) == 10
    assert np.array_equal(is_first_site[:, 0], discs.get_array() < 1)


def test_a_saved_result_remembers_its_own_cell(tmp_path):
    keys = {"L": "2x2", "Nc": 1, "h": 0, "T": 1, "observables": "density"}
    hpcclust.run(JOBS / "lieb.toml", output=tmp_path / "a.h5", **keys)
    (discs,) = hpcclust.plot(tmp_path / "a.h5").axes[0].collections
    assert discs.get_offsets()[:3].tolist() == [[0, 0], [0.5, 0], [0, 0.5]]


def test_new_parameters_and_tilted_clusters_get_their_places():
    run = scan(lattice=["square", "triangular"], L="4x4", Nc=["(2,2)x(-2,2)", "2x2"], h=[0, 1, 2])
    figure = draw(run)
    assert [panel.get_title() for panel in figure.axes] == ["square", "triangular"]
    assert list(curves(figure.axes[0])) == ["Nc = 2×2", "Nc = (2,2)×(-2,2)"]
    assert plain(figure.axes[0].get_xlabel()) == "h"
    chosen = draw(run, where={"Nc": "(2,2)x(-2,2)", "lattice": "square"})
    assert "Nc = (2,2)×(-2,2)" in plain(chosen.get_suptitle())
