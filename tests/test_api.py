import inspect
import io
import json
import math
import pydoc
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import hpcclust
from tests.helpers import json_rows, needs, python


def dimer(U):
    """The energy per site of two sites at half filling, whose one bond counts twice."""
    return (U - math.sqrt(U**2 + 64)) / 4


def test_importing_loads_nothing_heavy():
    code = "import sys; from hpcclust import *; print(*sys.modules)"
    loaded = set(python("-c", code).stdout.split())
    assert "hpcclust" in loaded
    assert not loaded & {"numpy", "mpi4py", "petsc4py", "h5py", "numba"}


def test_the_manual_names_all_that_is_public():
    manual = (Path(__file__).parents[1] / "docs/python.md").read_text("utf-8")
    assert [name for name in hpcclust.__all__ if f"`{name}" not in manual] == []


def test_solve_gives_one_row_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    row = hpcclust.solve(L=np.int64(2), U=np.float64(3), particles=2)
    assert row.energy == row["energy"] == pytest.approx(dimer(3), abs=1e-12)
    assert list(tmp_path.iterdir()) == []


def test_solve_passes_on_every_keyword():
    keys = {"L": 8, "Nc": 2, "step": 4, "U": 3, "t": 1.5, "t2": 0.2, "twist": 0.3, "V": 1}
    keys |= {"phi": 0.4, "T": 0.5, "mu": 0.7, "eta": 0.2, "tolerance": 1e-9, "seed": 3}
    keys |= {"samples": 4, "backend": "scipy", "basis": "site", "matrix": "auto", "memory": "2GiB"}
    rest = {
        "beta": Fraction(1, 2),
        "extra_waves": [{"V": 0.5, "beta": "1/4"}],
        "observables": ["density_of_states"],
        "omega": np.array([-1.0, 1.0]),
        "symmetries": False,
    }
    assert {*keys, *rest} <= set(inspect.signature(hpcclust.solve).parameters)
    words = [f"{key}={value}" for key, value in keys.items()]
    words += ["beta=1/2", 'extra_waves=[{V=0.5, beta="1/4"}]', "omega=[-1, 1]", "symmetries=false"]
    (printed,) = json_rows("run", *words, "observables=density_of_states")
    row = hpcclust.solve(**keys, **rest)
    assert list(row) == list(printed)
    for name, value in row.items():
        assert np.asarray(value).tolist() == pytest.approx(printed[name], abs=1e-9), name


def test_bad_input_is_an_input_error():
    with pytest.raises(hpcclust.InputError, match="one point"):
        hpcclust.solve(L=2, U=[1, 2])
    with pytest.raises(ValueError, match="Nc"):
        hpcclust.solve(L=48, Nc=5, U=4)
    with pytest.raises(hpcclust.InputError, match="filling"):
        hpcclust.run(L=2, U=1, filing=1)


def test_levels_of_the_dimer():
    found = hpcclust.levels(L=2, U=3, count="all")
    expected = [2 * dimer(3), 0, 3, 3 - 2 * dimer(3)]
    assert found.column("energy") == pytest.approx(expected, abs=1e-12)
    assert found.column("momentum") == [0, 1, 1, 0]


def test_run_returns_what_load_returns_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("jobs").mkdir()
    Path("jobs/scan.toml").write_text('L = 2\nU = 1\nobservables = ["density"]')
    results = hpcclust.run("jobs/scan.toml", U=[0, 3], particles=[2, 4])
    loaded = hpcclust.load("scan.h5")
    assert results.columns == loaded.columns
    for name in results.columns:
        np.testing.assert_equal(results.column(name), loaded.column(name))
        assert list(map(type, results.column(name))) == list(map(type, loaded.column(name)))
    energies = {(row.U, row.particles): row.energy for row in loaded}
    assert energies == pytest.approx({(0, 2): -2, (3, 2): dimer(3), (0, 4): 0, (3, 4): 3})
    with pytest.raises(hpcclust.InputError, match="force"):
        hpcclust.run("jobs/scan.toml")
    assert len(hpcclust.run("jobs/scan.toml", force=True)) == 1


def test_help_shows_each_key_with_its_meaning():
    text = pydoc.render_doc(hpcclust.dmrg, renderer=pydoc.plaintext)
    assert "chi=None" in text
    assert "chi: rising bond dimensions" in text
    assert "observables" not in text


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("run(fill", "filling="), ("dmrg(ch", "chi="), ("run(L=4).to_x", "to_xarray")],
)
def test_an_editor_completes_the_keys_without_running_anything(typed, offered, tmp_path):
    needs("jedi")
    import jedi

    project = jedi.Project(tmp_path, sys_path=[str(Path(hpcclust.__file__).parents[1])])
    script = jedi.Script(f"import hpcclust\nhpcclust.{typed}", project=project)
    assert offered in [completion.name for completion in script.complete()]


def test_from_a_run_to_its_errors_and_its_limit():
    run = hpcclust.run(L=48, Nc=[2, 4, 6], U=[0, 4])
    exact = hpcclust.bethe(U=4)
    assert exact[0].energy == pytest.approx(-0.5737293679, abs=1e-9)
    with pytest.warns(UserWarning, match="no reference for L=48 U=0"):
        errors = hpcclust.compare(run, exact)
    assert errors["error"] == pytest.approx(run[run["U"] == 4]["energy"] - exact[0].energy)
    limit = hpcclust.extrapolate(run)[1]
    assert abs(limit.energy - exact[0].energy) < limit.energy_error < 0.1


def test_dmrg_honours_the_spins_and_the_ends():
    needs("tenpy")
    (row,) = hpcclust.dmrg(L=6, U=2, chi=64, up=4, down=2, boundary="open")
    assert row.energy == pytest.approx(-0.6612889, abs=1e-7)


def test_plan_counts_without_solving():
    plan = hpcclust.plan(L=20, U=4, up=2, down=1, ranks=3)
    assert (plan.command, plan.ranks, plan.largest_dimension) == ("levels", 3, math.comb(20, 2))
    assert not hpcclust.plan(L=24, U=4, memory="1GiB").fits
    with pytest.raises(hpcclust.InputError, match="shard must be"):
        hpcclust.plan(L=4, U=4, shard=(2, 2))


def test_plan_counts_the_arrays_of_the_infinite_lattice():
    keys = {"L": "inf", "Nc": "1x1", "U": 4, "observables": "spectral_function", "grid": 200}
    few, many = (hpcclust.plan(**keys, omega=np.linspace(-1, 1, n)).memory for n in (2, 1002))
    assert many - few >= 200**2 * 1000 * 8


@pytest.mark.parametrize("filling", [1, 0.875])
def test_plan_foresees_the_grids_of_the_infinite_lattice(filling):
    """Runs of these jobs end at 12 twists along each axis, after 1, 2, 3, 4, 6 and 8."""
    planned = hpcclust.plan(lattice="square", L="inf", Nc=4, U=4, filling=filling, accuracy=2e-3)
    needed = sum(side**2 for side in (1, 2, 3, 4, 6, 8, 12))
    assert needed / 3 < planned.superclusters < 3 * needed


def test_a_shaped_cluster_is_chosen_and_drawn_by_its_size():
    needs("matplotlib", "xarray")
    rows = hpcclust.run(lattice="square", L="8x8", Nc=[2, 4], U=[1, 2])
    assert set(rows[rows["cells"] == 4]["Nc"]) == {"2x2"}
    assert rows.to_xarray().cells.values.tolist() == [2, 4]
    (line,) = hpcclust.plot(rows, Nc=4).axes[0].lines
    assert line.get_ydata() == pytest.approx(rows[rows["cells"] == 4]["energy"])
    lines = hpcclust.plot(rows, x="cells").axes[0].lines
    assert [line.get_xdata().tolist() for line in lines] == [[2, 4], [2, 4]]


def test_a_ladder_written_as_a_box_gets_a_note(capsys):
    hpcclust.solve(L="4x2", Nc="1x1", U=1)
    assert "counts twice" in capsys.readouterr().err
    hpcclust.solve(L="4x4", Nc="2x1", U=1)
    assert not capsys.readouterr().err


def test_a_notebook_sees_progress_on_one_line(monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("hpcclust.scan.progress._QUIET_SECONDS", 0)
    hpcclust.run(L=2, U=1, progress=False)
    assert not stream.getvalue()
    hpcclust.run(L=4, U=[1, 2])
    assert "of the work" in stream.getvalue()
    assert not set(stream.getvalue()) & {"\n", "\x1b"}


def test_under_mpirun_ranks_share_a_job_or_split_into_groups():
    code = """
import json, hpcclust
from mpi4py import MPI
world = MPI.COMM_WORLD
shared = hpcclust.solve(L=2, U=1, particles=2).energy
group = world.Split(world.rank % 2)
grouped = hpcclust.solve(L=2, U=2 + world.rank % 2, particles=2, comm=group).energy
alone = hpcclust.solve(L=2, U=4 + world.rank, particles=2, comm=MPI.COMM_SELF).energy
try:
    refusal = hpcclust.solve(L=2, U=world.rank, particles=2).energy
except hpcclust.InputError as error:
    refusal = str(error)
if found := world.gather([shared, grouped, alone, refusal]):
    print(json.dumps(found))
"""
    found = json.loads(python("-c", code, ranks=3).stdout)
    assert len(found) == 3
    for rank, (*energies, refusal) in enumerate(found):
        assert energies == pytest.approx([dimer(1), dimer(2 + rank % 2), dimer(4 + rank)])
        assert "COMM_SELF" in refusal
