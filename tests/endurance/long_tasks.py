"""Slower kinds of task go on where they were stopped, too: `make test-kills`."""

import pytest

from tests.endurance.comparing import assert_same
from tests.helpers import json_rows
from tests.scan.test_checkpoint import products
from tests.scan.test_long_tasks import SPECTRUM, attempt, check_resuming, longest_task
from tests.scan.test_long_tasks import assert_same as assert_same_arrays

KUBO = "observables=optical_conductivity eta=1 omega=[0,1]"


@pytest.mark.parametrize(
    "job",
    [
        f"run L=5 U=4 samples=3 T=[0.5,2] {KUBO}",
        f"run L=6 U=4 particles=6 twist=0.3 beta=1/3 V=1 matrix=shell {SPECTRUM}",
    ],
)
def test_other_spectra(job, tmp_path, monkeypatch):
    check_resuming(longest_task(job, monkeypatch), tmp_path)


def test_a_continued_fraction_of_two_ranks_is_finished_by_one(tmp_path, monkeypatch):
    job = "run L=12 U=4 up=5 down=3 twist=0.3 observables=optical_conductivity eta=0.1 omega=[0,1]"
    monkeypatch.chdir(tmp_path)
    total = products(job, ranks=2, output="whole.h5")[0]
    products(job, int(0.7 * total), ranks=2)
    assert products(job)[0] < total / 2
    assert_same(json_rows("show", "out.h5"), json_rows("show", "whole.h5"))


@pytest.mark.parametrize("ensemble", ["filling=1", "mu=0.5"])
def test_infinite_dmrg_stopped_in_the_mixer_and_later(ensemble, tmp_path, monkeypatch):
    task = longest_task(f"dmrg U=4 {ensemble} chi=[6]", monkeypatch)
    wanted, total = attempt(task, tmp_path / "whole")
    work = sum(attempt(task, tmp_path, int(share * total) + 5)[1] for share in (0.1, 0.3, 0.3))
    found, rest = attempt(task, tmp_path)
    assert work + rest < total + 3 * 16  # each stop loses less than a round of 16 updates
    assert_same_arrays(found, wanted)
