"""The published claims that docs/accuracy-ring.md weighs, and the script behind its figures."""

import csv
import importlib
import math
from dataclasses import replace
from pathlib import Path

import pytest

import hpcclust
from hpcclust.references import bethe
from tests.helpers import json_rows, needs

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"


def numbers(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_two_momenta_are_within_a_per_cent_of_dmrg_only_under_a_strong_potential(tmp_path):
    """Manning-Coe and Bradlyn, arXiv:2604.06588. DMRG's bar must not reach across the 1%."""
    needs("tenpy")
    keys = ["L=48", "U=5", "V=[2,5]", "beta=1/2"]
    json_rows("run", *keys, "Nc=2", "-o", tmp_path / "run.h5")
    json_rows("dmrg", *keys, "chi=[32]", "-o", tmp_path / "dmrg.h5")
    weak, strong = json_rows("compare", tmp_path / "run.h5", tmp_path / "dmrg.h5")
    assert weak["reference_converged"]
    assert strong["reference_converged"]
    assert abs(strong["error"]) + strong["reference_error"] < 0.01 * abs(strong["reference"])
    assert abs(weak["error"]) - weak["reference_error"] > 0.05 * abs(weak["reference"])


@pytest.mark.parametrize(("V", "per_cent", "digits"), [(5, 0.09, 2), (2, 7.5, 1)])
def test_two_and_six_momenta_differ_as_found_independently(V, per_cent, digits):
    two, six = (hpcclust.solve(L=48, Nc=Nc, U=5, V=V, beta="1/2").energy for Nc in (2, 6))
    assert round(100 * abs(two / six - 1), digits) == per_cent


def test_the_error_falls_as_the_square_of_the_cluster_size():
    """Mai et al., arXiv:2401.08746."""
    exact = bethe.at_filling(1, U=4).energy
    six, ten = (hpcclust.solve(L=60, Nc=Nc, U=4).energy / exact - 1 for Nc in (6, 10))
    assert math.log(six / ten) / math.log(10 / 6) == pytest.approx(2, abs=0.2)
    assert round(100 * ten) == 1


@pytest.mark.parametrize("study", ["hubbard", "beta-half", "beta-third", "beta-quarter", "steps-6"])
def test_the_numbers_behind_the_figures_are_still_the_solvers(study):
    rows = [row for row in numbers(FIGURES / f"{study}.csv") if row["Nc"] == "2"]
    assert rows
    for row in rows[:: math.ceil(len(rows) / 5)]:
        keys = {key: float(row[key]) for key in ("U", "V", "filling")}
        keys |= {key: int(row[key]) for key in ("L", "Nc", "step")}
        found = hpcclust.solve(beta=row["beta"], **keys)
        assert found.energy == pytest.approx(float(row["energy"]), rel=1e-8, abs=1e-9)


@pytest.mark.parametrize(
    ("study", "grid", "rows"),
    [
        ("hubbard", "U=[1,4] Nc=2", 16),
        ("beta-half", "U=5 V=20 Nc=[1,2] chi=[4]", 4),
        ("mott", "U=4 mu=[-1,2] Nc=2", 4),
        ("convergence", "U=4 Nc=[2,3,4]", 6),
    ],
)
def test_the_script_draws_the_figures_of_the_manual(study, grid, rows, tmp_path, monkeypatch):
    needs("matplotlib", "tenpy")
    monkeypatch.syspath_prepend(ROOT / "analysis")
    paper = importlib.import_module("paper")
    monkeypatch.setitem(paper.STUDIES, study, replace(paper.STUDIES[study], coarse=grid))
    monkeypatch.setattr("sys.argv", ["paper.py", study, "--coarse", "--folder", str(tmp_path)])
    paper.main()
    drawn = {path.name for path in (tmp_path / "figures").iterdir()}
    assert drawn == {path.name for path in FIGURES.glob(f"{study}*")}
    assert len(numbers(tmp_path / "figures" / f"{study}.csv")) == rows
