"""The walk-throughs of docs/architecture.md, carried out on a copy of the package."""

import json
import shutil
from pathlib import Path

import pytest

import hpcclust
from tests.helpers import python

LADDER = """
    "ladder": {
        "vectors": [(1,)],
        "sites": ["A", "B"],
        "bonds": _bonds(_FIRST, "A", "B", (0,))
        + _bonds(_FIRST, "A", "A", (1,))
        + _bonds(_FIRST, "B", "B", (1,)),
    },"""
LOCAL_MOMENT = """
    def local_moment(self):
        return self.momentum_distribution().mean() - 2 * self.double_occupancy()
"""
# In a file, what is added after a piece of its text.
ADDITIONS = [
    ("jobfile/builtin.py", "LATTICES: dict[str, dict[str, Any]] = {", LADDER),
    ("job.py", "\nTERMS = {", '"t3": Term("t_3", "one-body"),'),
    ("jobfile/builtin.py", '"A", "A", (2,))', '+ _bonds({"t": "t3"}, "A", "A", (3,))'),
    ("job.py", "OBSERVABLES = {", '"local_moment": Observable("scalar"),'),
    ("observables/measured_state.py", "_DEPTHS = {", '"local_moment": Depth.OCCUPATIONS,'),
    (
        "observables/measured_state.py",
        "self._mean[:, 0].sum() / self._model.sites)\n",
        LOCAL_MOMENT,
    ),
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    package = shutil.copytree(Path(hpcclust.__file__).parent, folder / "hpcclust")
    for name, after, addition in ADDITIONS:
        text = (package / name).read_text()
        assert text.count(after) == 1, after
        (package / name).write_text(text.replace(after, after + addition))

    def first_row(*words):
        return json.loads(python("-m", "hpcclust", "run", *words, "--json", cwd=folder).stdout)[0]

    return first_row


def test_a_new_lattice(run):
    # One rung, whose legs close on themselves: two sites, each lowered by 2t.
    row = run("lattice=ladder", "L=1", "U=3")
    assert row["energy"] == pytest.approx((3 - (3**2 + 16) ** 0.5) / 4 - 2)


def test_a_new_term(run):
    # On 5 sites, three steps at a time is the same ring in another order.
    row = run("L=5", "U=4", "t=0", "t3=0.7")
    assert (row["t3"], row["energy"]) == pytest.approx(
        (0.7, hpcclust.solve(L=5, U=4, t=0.7).energy)
    )


@pytest.mark.parametrize(("job", "moment"), [("U=0", 0.5), ("U=4 t=0", 1), ("U=0 T=0.3", 0.5)])
def test_a_new_observable(run, job, moment):
    row = run("L=6", *job.split(), "observables=[local_moment]")
    assert row["local_moment"] == pytest.approx(moment)
