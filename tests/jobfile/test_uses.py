"""No command ignores a key in silence: it answers the changed question, says so, or refuses."""

import re
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.jobfile import command_to_plan, job_from_text, read_job
from hpcclust.jobfile.keys import KEYS
from hpcclust.jobfile.uses import COMMANDS, USED, USES
from hpcclust.keywords import COMMAND_KEYS, AllKeys, meanings
from hpcclust.observables import OBSERVABLES
from hpcclust.studies import study_for

FILES = Path(__file__).parents[1] / "files" / "wannier"
HONEYCOMB = {"lattice": "honeycomb", "L": "2x1", "t2": 0.3, "twist": "0.4x0.9"}
WAVE = {"V": 1, "beta": "1/4"}
SPECTRUM = {"observables": "density_of_states", "omega": [0, 1]}
ATOM = {"lattice": "honeycomb", "L": "2x1", "atoms": [[0, 1]]}
PAIRS = {"observables": "pair_correlation"}
# A value that changes the question, and what else the job needs for that.
CHANGES = {
    **{key: (0.5, {}) for key in ("t", "twist", "U", "U1", "U2", "J1", "filling", "T")},
    **{key: (3, {"particles": 4}) for key in ("up", "down")},
    "L": (2, {}),
    "t2": (0.5, {"filling": 0.5}),
    "mu": (3, {}),
    "V": (1, {"beta": "1/2"}),
    "beta": ("1/2", WAVE),
    "phi": (0.5, WAVE),
    "extra_waves": ([WAVE], {}),
    "lattice": ("triangular", {"L": "3x2"}),
    "flux": (0.5, HONEYCOMB),
    "mass": (0.5, HONEYCOMB),
    "time_reversal": (True, HONEYCOMB | {"flux": 1}),
    "h": (3, {"particles": 3}),
    "hoppings": ({"name": "a", "sites": 1, "elements": "1 0 0 1 1 -2 0"}, {}),
    "spinors": ("blocks", {"hoppings": FILES / "spinor_hr.dat", "L": "2x1"}),
    "symmetrize": (True, {"hoppings": FILES / "rounded_hr.dat", "L": "2x2"}),
    "cell": ({"vectors": [[1]], "bonds": [{"R": [1], "t": 2}]}, {}),
    "terms": ("0.5 Sz[0] Sz[1]", {}),
    **{key: (0.5, {"terms": f"{key} Sz[0] Sz[1]"}) for key in ("g1", "g2")},
    "atoms": ([[0]], {"lattice": "honeycomb", "L": "2x1"}),
    **dict.fromkeys(("JH", "U_prime"), (0.5, ATOM)),
    "Nc": (2, {}),
    "contains": ("1/2x0", {"L": "2x2", "Nc": 2}),
    "step": (1, {"Nc": 2}),
    "particles": (2, {}),
    "observables": ("double_occupancy", {}),
    "operators": ({"spins": "Sz[0] Sz[1]"}, {}),
    "distances": ([1], PAIRS),
    "pairing": ("extended_s", PAIRS),
    "zones": (3, {"observables": "spin_scattering"}),
    "omega": ([0, 2], SPECTRUM),
    "eta": (0.3, SPECTRUM),
    "matsubara": ([0.5], SPECTRUM | {"observables": "green_function"}),
    "grid": (8, {}),
    "momentum": (1, {}),
    "count": (2, {}),
    "boundary": ("open", {}),
    "chi": (8, {}),
}
# These change how the answer is found, but not the answer.
METHODS = {"backend": "scipy", "basis": "site", "matrix": "shell", "symmetries": False}
METHODS |= {"tolerance": 1e-6, "memory": "1GiB", "samples": 4, "seed": 1, "accuracy": 0.1}
METHODS |= {"eigensolver": "krylov-schur"}
EVERY_KEY = (*KEYS, "extra_waves")


def answer(command, keys):
    if command == "dmrg":  # too slow to solve each time, but a record's name holds its question
        study = study_for(command, read_job(None, command=command, keywords=keys))
        return [task.record for task in study.tasks(sharded=False)]
    results = getattr(hpcclust, command)(**keys)
    names = {"energy", "spins", *OBSERVABLES} & set(results.columns)
    return [np.round(results[name], 7).tolist() for name in sorted(names)]


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("key", EVERY_KEY)
def test_every_pair_of_command_and_key(command, key):
    value, context = (METHODS[key], {}) if key in METHODS else CHANGES[key]
    before = {"L": 4, "U": 2} | ({"boundary": "periodic"} if command == "dmrg" else {}) | context
    try:
        job = read_job(None, command=command, keywords=before | {key: value})
    except InputError as error:
        refusal = str(error)
        assert command in refusal
        assert any(re.search(rf"\b{name}\b", refusal) for name in (key, *context))
        return
    if any(re.search(rf"\b{key}\b", note) for note in job.notes):
        return
    assert USES[key][command] == USED
    if key in METHODS:
        assert job.solver != read_job(None, command=command, keywords=before).solver
    else:
        assert answer(command, before | {key: value}) != answer(command, before)


def test_help_lists_the_keys_that_a_command_uses():
    assert set(USES) == set(meanings(AllKeys)) == set(EVERY_KEY)
    idle = {"levels": {"Nc"}, "bethe": {"beta", "phi", "memory"}}
    for command in COMMANDS:
        used = {key for key in USES if USES[key][command] == USED} - idle.get(command, set())
        assert set(meanings(COMMAND_KEYS[command])) == used


@pytest.mark.parametrize(
    ("command", "keys", "energy"),
    [
        ("run", {"L": 8, "U": 4, "boundary": "open", "particles": 8}, -4.235806999124 / 8),
        ("run", {"L": 8, "U": 6, "up": 5, "down": 2}, -0.513745),
        ("levels", {"L": 8, "U": 6, "particles": 6}, -5.9544483),
        ("levels", {"L": 8, "U": 6, "filling": 0.75}, -5.9544483),
        ("levels", {"L": 6, "U": 4, "boundary": "open"}, -3.092565),
    ],
)
def test_a_key_of_another_command_is_honoured_where_it_has_a_meaning(command, keys, energy):
    results = getattr(hpcclust, command)(**keys)
    assert results[0].energy == pytest.approx(energy, abs=5e-7)
    assert job_from_text(results.job, command=command) == read_job(
        None, command=command, keywords=keys
    )


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("L=8 beta=0.5", "The temperature is T"),
        ("L=8 V=1 beta=10", "The temperature is T"),
        ("L=8 lattice=graphene", 'write "8x8"'),
        ("L=8 boundary=OBC twist=1", "twist changes nothing with open ends"),
        ("L=inf Nc=2 twist=1", "twist changes nothing on the infinite lattice"),
        ("L=2x2 lattice=honeycomb flux=1", "flux changes nothing at t2 = 0"),
        ("L=8 time_reversal=true", "every hopping is real"),
    ],
)
def test_a_key_that_hardly_does_what_was_meant_gets_a_note(words, said):
    (note,) = read_job(None, ["U=4", *words.split()]).notes
    assert said in note


SHARED = """
[model]
L = 6
U = 4
[clusters]
Nc = 2
[ensemble]
filling = 0.5
[measure]
observables = ["density"]
[levels]
up = 1
count = 3
[dmrg]
boundary = "open"
chi = 8
"""


@pytest.mark.parametrize(
    ("command", "aside", "spins"),
    [
        ("run", "up, count, boundary, chi", None),
        ("levels", "Nc, filling, observables, boundary, chi", (1, 3)),
        ("bethe", "Nc, observables, up, count, boundary, chi", None),
        ("dmrg", "Nc, observables, up, count", None),
    ],
)
def test_one_file_serves_every_command_and_each_says_what_it_left(command, aside, spins):
    job = job_from_text(SHARED, command=command)
    assert job.notes[0] == f"{command} leaves aside {aside}"
    assert [(point.spins, point.model.open_ends) for point in job.points] == [(spins, False)]


def test_a_key_on_the_command_line_is_meant_for_this_command(tmp_path):
    (path := tmp_path / "job.toml").write_text(SHARED)
    assert read_job(path, ["Nc=6", "boundary=open"]).points[0].model.open_ends
    assert read_job(path, ["particles=2"], command="levels").points[0].spins == (1, 1)
    with pytest.raises(InputError, match="levels needs T = 0"):
        read_job(path, ["T=1"], command="levels")


def test_a_submission_with_dmrg_passes_the_boundary_on_to_it():
    job = read_job(None, ["L=24", "Nc=4", "U=4", "boundary=open", "chi=8"], with_dmrg=True)
    assert (job.notes, job.points[0].model.open_ends) == ((), False)
    assert job_from_text(job.text, command="run") == job
    assert job_from_text(job.text, command="dmrg").dmrg.boundary == "open"


@pytest.mark.parametrize(
    ("words", "command"),
    [("", "run"), ("up=2", "levels"), ("count=2", "levels"), ("up=2 observables=density", "run")],
)
def test_plan_picks_the_command_that_takes_the_keys(words, command):
    assert command_to_plan(None, ["L=8", "U=4", *words.split()]) == command
