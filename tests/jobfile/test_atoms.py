"""`atoms` gives Kanamori's multiplets, however it is written."""

import re
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcclust.errors import InputError
from hpcclust.jobfile import job_from_text, read_job
from tests.jobfile.fock import annihilators, matrix

NAMES = ["xy", "yz", "007"]
CELL = {"vectors": [[1]], "sites": NAMES, "bonds": [{"from": a, "to": a, "R": [1]} for a in NAMES]}


def job(**keys):
    read = read_job(None, keywords={"L": 2, "U": 5, "cell": CELL} | keys)
    assert tomllib.loads(read.text)
    assert job_from_text(read.text, command="run") == read
    return read


def model(**keys):
    return job(**keys).points[0].model


def levels_of_two(**keys):
    """The interaction's levels for two particles in one cell."""
    number = sum(c.T @ c for site in annihilators(3) for c in site).diagonal()
    H = matrix(model(**keys).interaction.operator(1), 3)
    return np.linalg.eigvalsh(H[np.ix_(number == 2, number == 2)])


def test_three_orbitals_have_the_multiplets_of_a_t2g_shell():
    U, J = 5, 0.7
    expected = [U - 3 * J] * 9 + [U - J] * 5 + [U + 2 * J]
    assert levels_of_two(atoms=[[0, 1, 2]], JH=J) == pytest.approx(expected)


def test_two_orbitals_with_their_own_U_prime_beside_a_free_site():
    U, V, J = 5, 2, 0.7
    expected = [0] * 9 + [V - J] * 3 + [V + J, U - J, U + J]
    assert levels_of_two(atoms=[[0, 2]], JH=J, U_prime=V) == pytest.approx(expected)


@pytest.mark.parametrize(
    "keys",
    [
        {"atoms": [["007", "xy"]], "JH": 0.5},
        {"atoms": np.array([[0, 2]]), "JH": np.float32(0.5)},
        {"atoms": [range(0, 3, 2)], "JH": "1/2", "U_prime": 4},
        {"atoms": {"sites": (0, 2), "JH": "0.1*U"}},
        {"atoms": [{"sites": [0, 2], "U": 5, "JH": "g1"}], "g1": 0.5, "U": None},
        {"atoms": [{"sites": [0, 2], "u_prime": "2*U_prime"}], "JH": 0.5, "U_prime": 2},
    ],
)
def test_each_spelling_gives_the_same_model(keys):
    assert model(**keys) == model(atoms=[[0, 2]], JH=0.5)


def test_a_shift_moves_only_the_atoms_sites():
    cell = model(atoms=[{"sites": [0, 1], "shift": "-0.5*U"}]).cell
    assert cell.site_energies.tolist() == [[-2.5, -2.5, 0]]


def test_a_key_that_an_atom_names_and_the_job_forgets_gets_a_note():
    (note,) = job(atoms=[{"sites": [0, 1], "JH": "g2"}]).notes
    assert "g2, which the job leaves at 0" in note


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"atoms": [0, 1, 2]}, "as [[0, 1, 2]] does"),
        ({"atoms": [[]]}, "entry 1: needs its sites"),
        ({"atoms": [[1, 2, 3]]}, "'3' is no site of the cell"),
        ({"atoms": [[0, 1], ["yz"]]}, "lists the site yz twice"),
        ({"atoms": [range(10**12)]}, "needs its sites"),
        ({"atoms": [{"sites": [0, 1], "J": 1}]}, "Did you mean JH?"),
        ({"atoms": [{"sites": [0], "JH": 1}]}, "has one site"),
        ({"atoms": [{"sites": [0, 1], "JH": "U_prime"}]}, "give it a value"),
        ({"atoms": [[0], [1]], "JH": 1}, "no atom uses JH"),
        ({"atoms": [{"sites": [0, 1], "U": 3}]}, "no atom uses U"),
        ({"JH": 1}, "it needs atoms"),
    ],
)
def test_bad_atoms_are_refused(keys, said):
    with pytest.raises(InputError, match=re.escape(said)):
        job(**keys)


sites = st.lists(st.sampled_from([0, 1, 2, *NAMES, -1, 0.5, None]), max_size=3, unique=True)
amounts = st.sampled_from([0, 1e-300, -2.5, 1e100, "U", "1 - JH/3", "U_prime", "g1", "pi", [1]])
tables = st.fixed_dictionaries(
    {"sites": sites}, optional=dict.fromkeys(("U", "JH", "U_prime", "shift"), amounts)
)


@settings(max_examples=120)
@given(st.lists(sites | tables, min_size=1, max_size=2), st.sampled_from([None, 0, 1]))
def test_any_atoms_give_a_job_that_reads_back_or_a_short_error(atoms, U_prime):
    try:
        read_job(None, keywords={"L": 2, "U": 5, "cell": CELL, "atoms": atoms, "U_prime": U_prime})
    except InputError as error:
        assert 10 < len(str(error)) < 400  # noqa: PT017 - an error is one of two right answers
    else:
        job(atoms=atoms, U_prime=U_prime)
