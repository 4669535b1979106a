"""Values computed elsewhere. Each case names its source."""

import json
from pathlib import Path

import numpy as np
import pytest

import hpcclust

CASES = json.loads(Path(__file__).with_name("reference.json").read_text())


def label(case):
    return " ".join(f"{key}={value}" for key, value in case["job"].items() if key != "observables")


@pytest.mark.parametrize("case", [c for c in CASES if c["command"] == "run"], ids=label)
def test_run(case):
    row = hpcclust.solve(**case["job"])
    for name, value in case["expect"].items():
        assert row[name] == pytest.approx(np.array(value), abs=case["tolerance"]), name


@pytest.mark.parametrize("case", [c for c in CASES if c["command"] == "levels"], ids=label)
def test_levels(case):
    rows, expect = hpcclust.levels(**case["job"]), case["expect"]
    if "lowest" in expect:
        assert rows[0].energy == pytest.approx(expect["lowest"], abs=case["tolerance"])
        return
    assert len(rows) == sum(map(len, expect["by_momentum"].values()))
    for momentum, energies in expect["by_momentum"].items():
        found = [row.energy for row in rows if row.momentum == int(momentum)]
        assert found == pytest.approx(energies, abs=case["tolerance"])
