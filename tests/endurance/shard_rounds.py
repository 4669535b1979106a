"""The slower kinds of point at L = inf, on shards in rounds: `make test-ranks`."""

import pytest

from tests.scan import test_shard_rounds as quick
from tests.scan.test_shard_rounds import _no_round_is_too_small_for_the_shards, solved  # noqa: F401

JOBS = {
    "arrays": "L=inf Nc=2 U=4 filling=0.7 observables=momentum_distribution grid=8",
    "accuracy": "L=inf lattice=square Nc=2 U=4 filling=0.8 accuracy=3e-3",
}


@pytest.mark.parametrize("kind", JOBS)
def test_rounds_solve_what_one_run_does(kind, request):
    fixtures = map(request.getfixturevalue, ("solved", "capsys", "monkeypatch"))
    quick.test_rounds_solve_what_one_run_does_and_the_merge_nothing(JOBS[kind], *fixtures)
