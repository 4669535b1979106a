"""The cache, checkpoints and signals, on one rank."""

import io
import os
import signal
import sys
import threading

import h5py
import pytest

from hpcclust.errors import ConvergenceError, InputError
from hpcclust.files.resultfile import read_results
from hpcclust.records import Records
from hpcclust.scan import progress
from tests.scan import toy


def names(folder):
    return [name for name, _ in toy.solved(folder)]


def test_results_equal_what_the_file_gives_back(tmp_path):
    results = toy.run(tmp_path)
    loaded = read_results(tmp_path / "out.h5")
    assert (results.column("energy"), [row.profile[0] for row in results]) == toy.expected([1, 2])
    assert repr(list(results)) == repr(list(loaded))


def test_no_output_leaves_no_file(tmp_path):
    assert len(toy.run(tmp_path, output=None)) == 2
    assert os.listdir(tmp_path) == ["solved.txt"]


def test_a_second_run_solves_only_what_the_file_lacks(tmp_path):
    toy.run(tmp_path)
    assert len(names(tmp_path)) == 10
    toy.run(tmp_path)
    assert names(tmp_path) == []
    assert toy.run(tmp_path, U=[3, 2, 1]).column("energy") == toy.expected([3, 2, 1])[0]
    assert names(tmp_path) == ["U=3 N=3", "U=3 N=2", "U=3 N=1", "U=3 N=0", "U=3 profile"]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ({}, {"U": [1, 3]}, "doesn't ask for .1, such as U=2"),
        ({}, {"settings": "filling = 0.5"}, "such as filling=1"),
        ({}, {"settings": "mu = 0"}, "such as given=filling"),
        ({"settings": 'extra_waves = [{V = 1, beta = "1/2"}]'}, {}, "such as extra_waves"),
        ({}, {"command": "levels"}, "results of `run`, not of `levels`"),
    ],
)
def test_other_points_are_replaced_only_by_force(tmp_path, first, second, words):
    toy.run(tmp_path, **first)
    before = (tmp_path / "out.h5").read_bytes()
    names(tmp_path)
    with pytest.raises(InputError, match=f"{words}.*--force"):
        toy.run(tmp_path, **second)
    assert os.listdir(tmp_path) == ["out.h5"]
    assert (tmp_path / "out.h5").read_bytes() == before
    toy.run(tmp_path, force=True, **second)
    assert read_results(tmp_path / "out.h5").column("U") == second.get("U", [1, 2])
    assert ("U=1 N=0" in names(tmp_path)) == ("command" in second)


def truncate(path):
    os.truncate(path, path.stat().st_size - 1)


def renumber(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (truncate, "truncated"),
        (renumber, "format_version 2.*newer hpcclust"),
        (lambda path: path.write_text("notes"), "not a result file"),
        (lambda path: path.write_text(""), "empty"),
        (lambda path: h5py.File(path, "w").close(), "not from hpcclust"),
    ],
)
def test_force_takes_nothing_from_a_file_that_it_cannot_trust(tmp_path, spoil, words):
    toy.run(tmp_path)
    spoil(tmp_path / "out.h5")
    names(tmp_path)
    with pytest.raises(InputError, match=f"out.h5.*{words}.*--force"):
        toy.run(tmp_path)
    toy.run(tmp_path, force=True)
    assert len(names(tmp_path)) == 10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"output": "missing/out.h5"}, "can't write .*out.h5: No such file"),
        ({"output": "."}, "is not a file"),
        ({"output": "x" * 300}, "can't write .*too long"),
        ({"large": {"U=2 N=0": 1 << 70}}, "U=2 N=0 needs"),
        ({"shard": (2, 2)}, "no shard 2/2"),
        ({"shard": (0, 2), "output": None}, "needs an output"),
    ],
)
def test_refusals_come_before_any_solving_and_leave_nothing(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        toy.run(tmp_path, force=True, **options)
    assert os.listdir(tmp_path) == []


def test_a_failed_run_keeps_the_old_file_and_its_own_work(tmp_path):
    toy.run(tmp_path, U=[1])
    before = (tmp_path / "out.h5").read_bytes()
    with pytest.raises(ConvergenceError):
        toy.run(tmp_path, faults={"U=2 N=3": "unconverged"})
    assert (tmp_path / "out.h5").read_bytes() == before
    names(tmp_path)
    toy.run(tmp_path)
    assert names(tmp_path) == ["U=2 N=3", "U=2 profile"]
    assert os.listdir(tmp_path) == ["out.h5"]


def test_with_nowhere_to_save_an_unconverged_task_ends_the_run(tmp_path):
    with pytest.raises(ConvergenceError):
        toy.run(tmp_path, output=None, faults={"U=1 N=3": "unconverged"})
    assert names(tmp_path) == []


@pytest.mark.parametrize(
    ("name", "raised"),
    [("SIGINT", KeyboardInterrupt), ("SIGTERM", SystemExit), ("SIGUSR1", SystemExit)],
)
def test_a_signal_saves_and_tells_how_to_go_on(tmp_path, capfd, name, raised):
    number = signal.Signals[name]
    original = signal.signal(number, print)
    try:
        with pytest.raises(raised) as stop:
            toy.run(tmp_path, faults={"U=1 N=1": name})
    finally:
        assert signal.signal(number, original) is print
    assert raised is KeyboardInterrupt or stop.value.code == 128 + number
    assert "run the same command again" in capfd.readouterr().err
    assert len(names(tmp_path)) == 4
    assert toy.run(tmp_path).column("energy") == toy.expected([1, 2])[0]
    assert len(names(tmp_path)) == 6


def test_a_task_that_leaves_no_records_is_not_repeated_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(toy.Profile, "solve", lambda *_: Records())
    with pytest.raises(RuntimeError, match="U=1 profile was solved, but"):
        toy.run(tmp_path)


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    toy.run(tmp_path)
    (tmp_path / "out.h5").chmod(0o640)
    toy.run(tmp_path, U=[1, 2, 3])
    assert (tmp_path / "out.h5").stat().st_mode & 0o777 == 0o640


def test_a_run_works_outside_the_main_thread(tmp_path):
    thread = threading.Thread(target=toy.run, args=(tmp_path,))
    thread.start()
    thread.join()
    assert len(read_results(tmp_path / "out.h5")) == 2


class Clock:
    now = 0.0

    def monotonic(self):
        return self.now


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_follows_the_measured_pace(monkeypatch, terminal):
    clock, stream = Clock(), io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(sys, "stderr", stream)
    meter = progress.Progress(True)
    meter.begin_round(3600, 36.0, 36.0)  # an hour's run, estimated 100 times too short
    for second in range(3600):
        clock.now = second
        meter.show(second, second / 100)
        assert bool(stream.getvalue()) == (second >= 3)
    text = stream.getvalue()
    if terminal:
        assert "\n" not in text
        assert "1800 of 3600 tasks, 50% of the work; about 30 min left\r" in text
    else:
        assert "\r" not in text
        assert 10 < len(text.splitlines()) < 40
