import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcclust
from tests.helpers import needs
from tests.models import METHODS, SMALL, by_method, models
from tests.twin import Twin


def every_energy(twin, **keys):
    rows = hpcclust.run(particles=list(range(2 * twin.sites + 1)), **keys)
    return np.array(rows.column("energy")) * twin.sites


@settings(max_examples=40)
@given(models(SMALL))
def test_lowest_energy_at_every_particle_number(model):
    twin = Twin(**model)
    assert every_energy(twin, **model) == pytest.approx(twin.lowest_energies(), abs=1e-10)


@pytest.mark.parametrize("method", METHODS, ids=by_method)
@settings(max_examples=8)
@given(model=models(SMALL), symmetries=st.sampled_from([True, True, False]))
def test_every_method_gives_the_lowest_energies(method, model, symmetries):
    needs("slepc4py")
    twin = Twin(**model)
    found = every_energy(twin, symmetries=symmetries, **model, **method)
    assert found == pytest.approx(twin.lowest_energies(), abs=1e-10)


@pytest.mark.parametrize("method", [{}, {"basis": "site"}, *METHODS], ids=by_method)
@settings(max_examples=8)
@given(model=models(SMALL, exact=True), count=st.sampled_from([4, 1, "all"]), data=st.data())
def test_levels_by_momentum(method, model, count, data):
    needs("slepc4py")
    twin = Twin(**model)
    up, down = (data.draw(st.permutations(range(twin.sites + 1)))[twin.sites // 2] for _ in "ud")
    rows = hpcclust.levels(up=up, down=down, count=count, **model, **method)
    assert rows.column("energy") == sorted(rows.column("energy"))
    if count == "all":
        assert rows.column("energy") == pytest.approx(twin.levels(up, down), abs=1e-10)
    assert rows[0].energy == pytest.approx(twin.levels(up, down)[0], abs=1e-10)
    for momentum in set(rows.column("momentum")):
        expected = twin.levels(up, down, momentum)[: None if count == "all" else count]
        found = [row.energy for row in rows if row.momentum == momentum]
        assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("method", METHODS, ids=by_method)
@pytest.mark.parametrize(
    "model",
    [
        {"L": 6, "U": 0},
        {"L": 6, "U": 4, "t": 0},
        {"L": 6, "U": 0, "t": 0},
        {"L": "3x2", "U": 4},
        {"L": 6, "U": 0, "V": 1, "beta": "1/3", "phi": 0.4},
    ],
    ids=str,
)
def test_every_copy_of_a_degenerate_level(model, method):
    needs("slepc4py")
    twin = Twin(**model)
    block = {} if "V" in model else {"momentum": "0x0" if model["L"] == "3x2" else 0}
    rows = hpcclust.levels(up=3, down=3, count=12, **block, **model, **method)
    assert rows.column("energy") == pytest.approx(twin.levels(3, 3, **block)[:12], abs=1e-10)
    assert {row.backend for row in rows} == {method["backend"]}
