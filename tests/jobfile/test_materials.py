"""A material's geometry, atoms and spins, from the files beside its hoppings."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.jobfile import job_from_text, read_job, stored_settings
from tests.jobfile.wannier_files import (
    hermitian,
    job_of,
    write_centres,
    write_hr,
    write_tb,
    write_win,
)

HEXAGONAL = np.array([[2.46, 0, 0], [1.23, 1.23 * 3**0.5, 0], [0, 0, 12]])
CARBON = np.array([[1 / 3, 1 / 3, 0.5], [2 / 3, 2 / 3, 0.5]])
GRAPHENE = hermitian({R: -np.eye(2, k=1) for R in [(0, 0, 0), (-1, 0, 0), (0, -1, 0)]})
CUBIC = 3.84 * np.eye(3)
PEROVSKITE = [("Sr", [0, 0, 0]), ("V", [0.5, 0.5, 0.5]), ("O", [0.5, 0.5, 0]), ("O", [0, 0.5, 0.5])]


def random_model(size, seed=0):
    rng, offsets = np.random.default_rng(seed), [(0, 0, 0), (1, 0, 0), (0, 1, 0)]
    parts = rng.normal(size=(3, 2, size, size)).round(3)
    return hermitian({R: re + 1j * im for R, (re, im) in zip(offsets, parts, strict=True)})


def lattice_of(job, axes=3):
    """The lattice that the job's text gives, without its files."""
    return stored_settings(job.text)[0]["hoppings"][0].on_axes(axes)


def atoms_of(job):
    return tuple(atom.numbers for atom in lattice_of(job).atoms)


def graphene(folder, form):
    if form == "tb":
        return write_tb(folder / "c_tb.dat", GRAPHENE, HEXAGONAL, CARBON @ HEXAGONAL)
    # With translate_home_cell, the centres may be listed in any cell.
    is_moved = form == "home cell"
    atoms = [("C", place) for place in CARBON]
    write_win(folder / "c.win", HEXAGONAL, atoms, f"translate_home_cell = {is_moved}")
    cells = is_moved * np.array([[0, 0, 0], [1, -2, 0]])
    write_centres(folder / "c_centres.xyz", (CARBON + cells) @ HEXAGONAL)
    return write_hr(folder / "c_hr.dat", GRAPHENE)


@pytest.mark.parametrize("form", ["tb", "centres", "home cell"])
def test_graphene_from_files_is_the_honeycomb_lattice(tmp_path, form):
    keys = {
        "L": "3x3",
        "Nc": "1x3",
        "U": 3,
        "U1": 0.7,
        "U2": 0.3,
        "J1": 0.4,
        "V": 0.5,
        "beta": "0x1/3",
    }
    job = job_of(graphene(tmp_path, form), **keys)
    model = job.points[0].model
    built_in = read_job(None, keywords=keys | {"lattice": "honeycomb"}).points[0].model
    assert np.array(model.cell.vectors) == pytest.approx(2.46 * np.array(built_in.cell.vectors))
    assert (model.cell.positions, model.cell.up) == (built_in.cell.positions, built_in.cell.up)
    assert model.interaction == built_in.interaction
    assert lattice_of(job).has_geometry
    assert any("are 1.42 Å apart, and the second 2.46" in note for note in job.notes)
    assert job_from_text(job.text, command="run") == job


def test_the_geometry_is_guessed_until_the_centres_are_known(tmp_path):
    path = write_hr(tmp_path / "c_hr.dat", GRAPHENE)
    jobs = [job_of(path)]
    write_win(tmp_path / "c.win", HEXAGONAL)
    jobs.append(job_of(path))
    with pytest.raises(InputError, match=r"U1 has no meaning.*NAME_centres\.xyz"):
        job_of(path, U1=1)
    write_centres(tmp_path / "c_centres.xyz", CARBON @ HEXAGONAL)
    jobs.append(job_of(path))
    assert [lattice_of(job).has_geometry for job in jobs] == [False, False, True]
    assert len({job.points[0].parameters()["checksum"] for job in jobs}) == 3


@pytest.mark.parametrize("L", ["3x3x3", "3x3", 5])
def test_a_cubic_crystal_on_fewer_axes_has_their_neighbours(tmp_path, L):
    model = hermitian({tuple(R): -np.eye(1) for R in np.eye(3, dtype=int).tolist()})
    write_win(tmp_path / "a.win", CUBIC)
    keys = {"L": L, "U": 1, "U1": 0.5, "U2": 0.2}
    job = job_of(write_hr(tmp_path / "a_hr.dat", model), **keys)
    assert (
        job.points[0].model.interaction == read_job(None, keywords=keys).points[0].model.interaction
    )


@pytest.mark.parametrize("crosses", [True, False])
def test_on_two_axes_a_momentum_has_its_true_length(tmp_path, crosses):
    """The third vector is tilted. Its k is 0 if hoppings cross it, and otherwise plays no part."""
    vectors = np.array([[3.0, 0.4, 0.2], [-0.5, 4, 1], [2, 1, 5]])
    centres = np.array([[0.1, 0.2, 0.3], [1.2, 1.9, 0.8]])
    model = random_model(2) | (hermitian({(0, 0, 1): np.eye(2)}) if crosses else {})
    lattice = lattice_of(job_of(write_tb(tmp_path / "a_tb.dat", model, vectors, centres)), 2)
    phases = np.array([0.7, -1.3])
    last = vectors[2] if crosses else np.cross(*vectors[:2])
    k = np.linalg.solve([*vectors[:2], last], [*phases, 0])
    flat = np.linalg.solve(lattice.vectors, phases)
    assert np.linalg.norm(flat) == pytest.approx(np.linalg.norm(k))
    assert phases @ lattice.positions[1] == pytest.approx(k @ (centres[1] - centres[0]))


def test_a_tb_file_has_the_hoppings_of_its_hr_file_and_may_not_be_cut(tmp_path):
    model = random_model(2)
    path = write_tb(tmp_path / "a_tb.dat", model, CUBIC, np.eye(2, 3))
    cells = [job_of(p).points[0].model.cell for p in (path, write_hr(tmp_path / "b_hr.dat", model))]
    assert cells[0].up == cells[1].up
    lines = path.read_text().splitlines()
    for count in (*range(1, 37), *range(39, 55)):  # 37 lines hold the hoppings
        path.write_text("\n".join(lines[:count]))
        with pytest.raises(InputError, match="cut short"):
            job_of(path)


def test_lengths_in_bohr_and_wannier90s_other_spellings(tmp_path):
    (tmp_path / "a.win").write_text(
        "NUM_WANN : 1 ! one band\n# spinors = true\nBegin Unit_Cell_Cart\n Bohr\n"
        "\t10.d0, 0, 0\n0 1.0E1 0 # b\n0 0 20.\nEnd Unit_Cell_Cart\n"
    )
    job = job_of(write_hr(tmp_path / "a_hr.dat", random_model(1)))
    assert np.array(lattice_of(job).vectors) == pytest.approx(5.2917721 * np.diag([1, 1, 2]))


@pytest.mark.parametrize(
    ("win", "said"),
    [
        ("num_wann = 4\nspinors = true", "a.win is left aside"),
        ("begin unit_cell_cart\n1 0 0\n0 1\n0 0 1\nend unit_cell_cart", "a.win, line 3"),
    ],
)
def test_a_win_file_that_does_not_fit_is_left_aside_with_a_note(tmp_path, win, said):
    alone = job_of(path := write_hr(tmp_path / "a_hr.dat", random_model(2)))
    (tmp_path / "a.win").write_text(win)
    assert (job := job_of(path)).points == alone.points
    assert any(said in note for note in job.notes)


@pytest.mark.parametrize(
    ("projections", "atoms"),
    [
        ("V:dxy;dxz;dyz\nO:pz", ((0, 1, 2), (3,), (4,))),
        ("O: l=0\nV: l=2,mr=2,3,5 : z=0,0,1", ((0,), (1,), (2, 3, 4))),
        ("f=0.5,0.5,0.5:dz2,dx2-y2\nc=1,0,0:p", ((0, 1), (2,), (3,), (4,))),
        ("bohr\nSr:l=-3\nc=0,0,7.2566:s", ((0, 1, 2, 3, 4),)),
        ("random\nV:d", ()),
    ],
)
def test_atoms_from_projections(tmp_path, projections, atoms):
    block = f"begin projections\n{projections}\nend projections"
    write_win(tmp_path / "a.win", CUBIC, PEROVSKITE, block)
    job = job_of(write_hr(tmp_path / "a_hr.dat", random_model(5)))
    assert atoms_of(job) == atoms
    assert sum("atom" in note for note in job.notes) == 1


def test_an_orbital_on_an_image_of_its_atom_is_brought_home(tmp_path):
    model, centres = random_model(3), np.array([[1.92] * 3, [1.93, 1.9, 1.92], [1, 0, 0.5]])
    write_win(tmp_path / "a.win", CUBIC, PEROVSKITE)
    write_centres(tmp_path / "a_centres.xyz", centres)
    at_home = job_of(write_hr(tmp_path / "a_hr.dat", model))
    cells, moved = np.array([[0, 0, 0], [1, -1, 0], [0, 0, 0]]), {}
    for (R, h), (a, b) in itertools.product(model.items(), np.ndindex(3, 3)):
        matrix = moved.setdefault(tuple(R - cells[b] + cells[a]), np.zeros((3, 3), complex))
        matrix[a, b] = h[a, b]
    write_centres(tmp_path / "a_centres.xyz", centres + cells @ CUBIC)
    job = job_of(write_hr(tmp_path / "a_hr.dat", moved))
    assert atoms_of(job) == atoms_of(at_home) == ((0, 1), (2,))
    assert lattice_of(job).elements == lattice_of(at_home).elements
    assert lattice_of(job).positions == pytest.approx(lattice_of(at_home).positions)


def test_a_file_for_each_spin(tmp_path):
    def haldane(flux):
        second = -0.25 * np.diag(np.exp([1j * flux, -1j * flux]))
        model = hermitian(dict.fromkeys([(1, 0, 0), (-1, 1, 0), (0, -1, 0)], second))
        return {R: model.get(R, 0j) + GRAPHENE.get(R, 0) for R in {*model, *GRAPHENE}}

    for name, flux in (("a", 0.6), ("b", -0.6)):
        write_hr(tmp_path / f"{name}_hr.dat", haldane(flux), " {:.14f}".format)
    (job := tmp_path / "job.toml").write_text('hoppings = { up = "a_hr.dat", down = "b_hr.dat" }')
    keys = {"L": "2x1", "twist": "0.4x0.9", "U": 3, "up": 2, "down": 1}
    built_in = {"lattice": "honeycomb", "t2": 0.25, "flux": 0.6, "time_reversal": True}
    energy = hpcclust.solve(**built_in, **keys).energy
    assert hpcclust.run(job, **keys)[0].energy == pytest.approx(energy, abs=1e-10)
    write_hr(tmp_path / "b_hr.dat", random_model(3))
    with pytest.raises(InputError, match=r"a_hr\.dat has 2 orbitals, but b_hr\.dat has 3"):
        read_job(job, keywords=keys)


def spinor_job(folder, order, projections=None, model=None, **keys):
    """`order` has the spinor in each place of the file, counted as 1↑ 1↓ 2↑ 2↓ …."""
    if projections is not None:
        more = f"spinors = .TRUE.\nbegin projections\n{projections}\nend projections"
        write_win(folder / "a.win", CUBIC, PEROVSKITE, more)
    shuffled = {R: h[np.ix_(order, order)] for R, h in (model or random_model(6)).items()}
    return job_of(write_hr(folder / "a_hr.dat", shuffled), **keys)


@pytest.mark.parametrize(
    ("order", "projections", "keys"),
    [
        ([0, 1, 2, 3, 4, 5], None, {"spinors": "interleaved"}),
        ([0, 2, 4, 1, 3, 5], None, {"spinors": "blocks"}),
        ([0, 1, 2, 3, 4, 5], "random", {}),
        ([0, 1, 2, 3, 4, 5], "V:s\nO:s", {}),
        ([0, 2, 4, 1, 3, 5], "V:s\nO:s", {"spinors": "blocks"}),
        ([0, 2, 4, 1, 3, 5], "V:p(u)[0,0,1]\nV:p(d)[0,0,1]", {}),
        ([1, 0, 2, 4, 3, 5], "V:s(d)\nV:s(u)\nO:s(u)\nO:s(d)", {}),
    ],
)
def test_spinors_in_any_order(tmp_path, order, projections, keys):
    job = spinor_job(tmp_path, order, projections, **keys)
    for bonds, (s, t) in zip(lattice_of(job).elements, [(0, 0), (1, 1), (0, 1)], strict=True):
        expected = {
            (R, a, b): h[2 * a + s, 2 * b + t]
            for (R, h), (a, b) in itertools.product(random_model(6).items(), np.ndindex(3, 3))
        }
        assert {bond[:3]: bond.value for bond in bonds} == pytest.approx(expected, abs=1e-12)
    assert any("holds spinors" in note for note in job.notes) == (not keys)
    assert job_from_text(job.text, command="run") == job


def test_spinors_that_look_misordered_get_a_note(tmp_path):
    model = {R: np.kron(h.real, np.eye(2)) for R, h in random_model(3).items()}
    for order, is_doubted in ([0, 1, 2, 3, 4, 5], False), ([0, 2, 4, 1, 3, 5], True):
        notes = spinor_job(tmp_path, order, "V:p", model).notes
        assert any('only with spinors = "blocks"' in note for note in notes) == is_doubted


@pytest.mark.parametrize(
    ("size", "projections", "keys", "said"),
    [
        (3, None, {"spinors": "blocks"}, "its 3 functions aren't pairs"),
        (6, "V:p(u)\nSr:p(d)", {}, "don't tell which two functions share an orbital"),
        (6, "V:p", {"time_reversal": True}, "gives both spins"),
        (6, None, {"spinors": "block"}, "Did you mean blocks"),
    ],
)
def test_spinors_that_make_no_sense_are_refused(tmp_path, size, projections, keys, said):
    with pytest.raises(InputError, match=said):
        spinor_job(tmp_path, range(size), projections, **keys)


def test_a_spinor_file_agrees_with_an_independent_diagonalisation():
    path = Path(__file__).parents[1] / "files" / "wannier" / "spinor_hr.dat"
    keys = {"L": "3x4", "Nc": "3x2", "U": 3, "mu": 1, "T": 0.2}
    row = hpcclust.solve(hoppings=path, spinors="interleaved", **keys)
    assert (row.energy, row.filling) == pytest.approx(
        (-0.9991831370194646, 1.0001963134530585), abs=1e-7
    )


def test_a_material_is_the_cell_that_is_written_out(tmp_path):
    """Two orbitals on one atom and a third between the atoms, on a chain of spacing 3.84 Å."""
    inside, outside = np.zeros((2, 3, 3))
    inside[0, 2], inside[1, 2], outside[2, 0], outside[1, 1] = -1, -0.6, -0.8, -0.3
    path = write_hr(tmp_path / "a_hr.dat", hermitian({(0, 0, 0): inside, (1, 0, 0): outside}))
    write_win(tmp_path / "a.win", CUBIC, [("V", [0, 0, 0]), ("O", [0.4, 0, 0])])
    write_centres(tmp_path / "a_centres.xyz", [[0, 0, 0], [0, 0, 0], [0.4 * 3.84, 0, 0]])
    bonds = [(0, 2, 0, 1, "U1"), (1, 2, 0, 0.6, "U1"), (2, 0, 1, 0.8, "U2"), (2, 1, 1, 0, "U2")]
    cell = {
        "vectors": [[3.84]],
        "sites": [{"position": [x]} for x in (0, 0, 0.4)],
        "bonds": [
            dict(zip(("from", "to", "R", "t", "W"), bond, strict=True))
            for bond in [*bonds, (1, 1, 1, 0.3, 0)]
        ],
    }
    keys = {"L": 2, "Nc": 1, "twist": 0.7, "U": 3, "JH": 0.5, "U1": 0.4, "U2": 0.2, "J1": 0.3}
    keys |= {"observables": ["drude_weight", "optical_conductivity"], "omega": [1, 2]}
    material = hpcclust.solve(hoppings=path, **keys)
    written = hpcclust.solve(cell=cell, atoms=[[0, 1], [2]], **keys)
    for name in ("energy", "drude_weight", "optical_conductivity"):
        assert material[name] == pytest.approx(written[name], abs=1e-9)
    notes = job_of(path, L=2, atoms=[[1, 2]]).notes
    assert [note for note in notes if "atom" in note] == [
        "atoms joins sites [1, 2], which lie 1.54 Å apart"
    ]
    (tmp_path / "a_centres.xyz").unlink()
    with pytest.raises(InputError, match="positions"):
        hpcclust.solve(hoppings=path, L=2, U=3, observables="drude_weight")
