"""The walk-throughs of docs/architecture.md, carried out on a copy of the package."""

import json
import re
import shutil
from pathlib import Path

import pytest

import hpcclust
from tests.helpers import python

ARCHITECTURE = Path(__file__).parents[1] / "docs" / "architecture.md"
# The manual's own text, so that what it shows is what is tested.
EXAMPLES = re.findall(r"```text\n(.*?)```", ARCHITECTURE.read_text("utf-8"), re.DOTALL)
LADDER, TERM, LOCAL_MOMENT = EXAMPLES
# In a file, what is added after a piece of its text.
ADDITIONS = [
    ("jobfile/builtin.py", "LATTICES: dict[str, dict[str, Any]] = {", LADDER),
    ("terms.py", "\nTERMS = {", TERM),
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    package = shutil.copytree(Path(hpcclust.__file__).parent, folder / "hpcclust")
    for name, after, addition in ADDITIONS:
        text = (package / name).read_text()
        assert text.count(after) == 1, after
        (package / name).write_text(text.replace(after, after + addition))
    (package / "observables" / "local_moment.py").write_text(LOCAL_MOMENT)

    def first_row(*words):
        return json.loads(python("-m", "hpcclust", "run", *words, "--json", cwd=folder).stdout)[0]

    return first_row


def test_a_new_lattice(run):
    # One rung, whose legs close on themselves: two sites, each lowered by 2t.
    row = run("lattice=ladder", "L=1", "U=3")
    assert row["energy"] == pytest.approx((3 - (3**2 + 16) ** 0.5) / 4 - 2)


def test_a_new_term(run):
    row = run("L=6", "U=4", "pair_hopping=0.7", "twist=0.3")
    terms = "0.7 cdag_up[0] cdag_down[0] c_down[1] c_up[1] + h.c."
    expected = hpcclust.solve(L=6, U=4, terms=terms, twist=0.3).energy
    assert (row["pair_hopping"], row["energy"]) == pytest.approx((0.7, expected))
    assert abs(expected - hpcclust.solve(L=6, U=4, twist=0.3).energy) > 1e-3


@pytest.mark.parametrize(
    "job", ["L=6 U=0", "L=6 U=4 t=0", "L=8 Nc=4 U=4 h=0.3", "L=inf Nc=2 U=4 T=0.3 mu=1"]
)
def test_a_new_observable(run, job):
    row = run(*job.split(), "observables=[local_moment,double_occupancy]")
    expected = row["filling"] - 2 * row["double_occupancy"]
    assert row["local_moment"] == pytest.approx(expected, abs=1e-7)
