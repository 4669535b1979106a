"""What each release wrote opens and serves as a cache, and its commands give what they gave.

A release's folder was written by that release alone: 0.1.0 is commit 23062c9, 0.2.0 is 0dbdd18, and
0.2.1 is 2679a94. Its `files.json` has the command that wrote each file, and the rows that it
printed.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hpcclust.cli.main import main
from hpcclust.files.hdf5 import read_cache
from hpcclust.files.journal import read_journal
from hpcclust.scan import worker
from tests.helpers import needs
from tests.scan import counted

HERE = Path(__file__).parent
RELEASES = {
    folder.name: json.loads((folder / "files.json").read_text())
    for folder in sorted(HERE.glob("release-*"))
}
WHOLE = [
    (release, name)
    for release, files in RELEASES.items()
    for name in files
    if (HERE / release / name).exists()
]
FIRST, LATEST = "release-0.1.0", "release-0.2.1"
FILES = RELEASES[FIRST]
COMMANDS = json.loads((HERE / FIRST / "commands.json").read_text())
DERIVED = ["compare.h5", "extrapolate.h5"]
# In a scan of the field, h = 0 is now solved apart from the others.
MEASURED_AGAIN = {("release-0.2.0", "tilted.h5")}
QUICK = ["ground.h5", "thermal.h5", "spectra.h5", "matsubara.h5", "field.h5", "wannier.h5"]

# Energies are converged to 1e-10 a site, and what comes from a state to its residual.
TOLERANCES = {"energy": 1e-9, "mu": 1e-8, "charge_gap": 1e-8}
OTHER_TOLERANCE = 1e-7
# These describe the installation, an estimate or one solve's path, and not the answer.
ANY_VALUE = {"backend", "solver", "residual", "seconds", "memory", "efficiency", "tasks"}


@pytest.fixture
def release():
    return FIRST


@pytest.fixture
def program(release, tmp_path, monkeypatch, capsys):
    """Runs a command in a copy of the release's folder, and gives its rows."""
    monkeypatch.chdir(shutil.copytree(HERE / release, tmp_path / "release"))

    def rows(command):
        if command.startswith("dmrg"):
            needs("tenpy")
        status = main([*command.split(), "--json"])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return json.loads(printed.out)

    return rows


@pytest.fixture
def solved(monkeypatch):
    """The names of the tasks that are solved from now on."""
    names, attempt = [], worker._attempt

    def noted(task, place):
        names.append(task.name)
        return attempt(task, place)

    monkeypatch.setattr(worker, "_attempt", noted)
    return names


def assert_same(rows, released):
    added = {"cells", "spin", "reference_filling", "charge_gap", "charge_gap_error"} - set(
        released[0]
    )
    assert [[name for name in row if name not in added] for row in rows] == [
        list(row) for row in released
    ]
    for row, old in zip(rows, released, strict=True):
        for name in old.keys() - ANY_VALUE:
            if isinstance(old[name], float | list):
                tolerance = TOLERANCES.get(name, OTHER_TOLERANCE)
                wanted = pytest.approx(np.array(old[name]), abs=tolerance, rel=0)
                assert np.array(row[name]) == wanted, name
            else:
                assert row[name] == old[name], name


@pytest.mark.parametrize(("release", "name"), WHOLE)
def test_a_file_opens_whole(program, release, name):
    assert program(f"show {name}") == RELEASES[release][name]["rows"]


@pytest.mark.parametrize(("release", "name"), [each for each in WHOLE if each[1] not in DERIVED])
def test_a_file_is_the_whole_cache_of_its_job(program, solved, release, name):
    command, rows = RELEASES[release][name].values()
    assert_same(program(f"{command} -o {name}"), rows)
    assert bool(solved) == ((release, name) in MEASURED_AGAIN)


@pytest.mark.parametrize("release", [release for release, name in WHOLE if name == "compare.h5"])
def test_a_comparison_is_derived_again_from_the_files(program, release):
    command, rows = RELEASES[release]["compare.h5"].values()
    assert_same(program(f"{command} -o compare.h5"), rows)


@pytest.mark.parametrize("release", [own for own, name in WHOLE if name == "extrapolate.h5"])
def test_a_limit_keeps_its_columns_and_lies_within_its_old_bar(program, release):
    command, rows = RELEASES[release]["extrapolate.h5"].values()
    for row, old in zip(program(f"{command} -o extrapolate.h5"), rows, strict=True):
        assert [name for name in row if name in old] == list(old)
        if old["method"] == "powers":
            assert_same([{name: row[name] for name in old}], [old])
        assert (
            abs(row["energy"] - old["energy"]) + row["energy_error"] <= 1.001 * old["energy_error"]
        )


@pytest.mark.parametrize("release", [FIRST, LATEST])
def test_shards_merge_without_solving(program, solved, release):
    parts = " ".join(f"sharded.shard-{index}-of-3.h5" for index in range(3))
    assert_same(program(f"merge {parts} -o sharded.h5"), RELEASES[release]["sharded.h5"]["rows"])
    assert solved == []


@pytest.mark.parametrize(
    ("release", "output"),
    [(FIRST, "interrupted.h5"), (FIRST, "interrupted.csv"), (LATEST, "interrupted.h5")],
)
def test_a_journal_resumes(program, solved, release, output):
    command, rows = RELEASES[release]["interrupted.h5"].values()
    folder = Path("interrupted.h5.journal").rename(f"{output}.journal")
    (journal,) = map(read_journal, folder.glob("*.log"))
    assert_same(program(f"{command} -o {output}"), rows)
    assert not folder.exists()
    kept = read_cache(Path(output))[2]
    saved = [(model, row) for model in journal.models() for row in journal.sectors(model).tolist()]
    assert saved
    assert all(row in kept.sectors(model).tolist() for model, row in saved)
    resumed = len(solved)
    program(command)
    assert 0 < resumed < len(solved) - resumed


@pytest.mark.parametrize("release", [LATEST])
def test_a_checkpoint_resumes(program, release, capsys):
    command, rows = RELEASES[release]["checkpoint.h5"].values()
    products = []
    for output in ("checkpoint.h5", "afresh.h5"):
        assert counted.run(-1, "SIGTERM", 0, *command.split(), "-o", output, "--json") == 0
        printed = capsys.readouterr()
        assert_same(json.loads(printed.out), rows)
        assert "warning" not in printed.err
        products.append(int(Path("products.0").read_text()))
    assert 0 < products[0] < 0.5 * products[1]


def test_hdf5_under_a_csv_name_opens_and_becomes_the_cache(program, solved):
    command, rows = FILES["ring.h5"].values()
    Path("ring.h5").rename("ring.csv")
    assert program("show ring.csv") == rows
    assert_same(program(f"{command} -o ring.csv"), rows)
    assert Path("ring.csv").read_text().startswith("L,Nc,")
    assert_same(program(f"{command} -o ring.csv"), rows)
    assert solved == []


@pytest.mark.parametrize(("release", "name"), [(LATEST, name) for name in QUICK])
def test_a_files_job_gives_the_same_rows_without_it(program, release, name):
    command, rows = RELEASES[release][name].values()
    assert_same(program(command), rows)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_gives_what_it_gave(program, command):
    assert_same(program(command), COMMANDS[command])
