"""Two runs on one output, file systems without locks, and disks that refuse."""

import errno
import fcntl
import json
import os
import resource
import subprocess
from contextlib import contextmanager

import pytest

from hpcclust.errors import HpcclustError, InputError
from hpcclust.files import claim
from hpcclust.files.resultfile import read_results
from tests.helpers import python_command
from tests.scan import toy

HOLD = (
    "import sys, pathlib; from hpcclust.files.claim import Claim;"
    "Claim(pathlib.Path(sys.argv[1]), 'run'); print(flush=True); input()"
)


def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "_LOCK_PATIENCE_SECONDS", 0.0)
    (tmp_path / "link.h5").symlink_to("out.h5")
    command = python_command("-c", HOLD, tmp_path / "out.h5")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        for name in ("out.h5", "link.h5"):
            with pytest.raises(HpcclustError, match=f"another run .*process {holder.pid}"):
                toy.run(tmp_path, output=name, force=True)
        assert claim.is_claimed(tmp_path / "out.h5")
        holder.kill()
    assert not claim.is_claimed(tmp_path / "out.h5")
    toy.run(tmp_path, output="link.h5")
    assert (tmp_path / "link.h5").is_symlink()
    assert len(read_results(tmp_path / "out.h5")) == 2


@pytest.mark.parametrize("inner", [[1, 2], [1], [9]])
def test_without_locks_two_runs_lose_nothing(tmp_path, monkeypatch, inner):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, "as on Lustre mounted without flock")

    def second_run_in_between(self, name, comm):
        if name == "U=2 N=1" and not (tmp_path / "out.h5").exists() and self.faults:
            toy.run(tmp_path, U=inner)

    monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setattr(toy.Toy, "misbehave", second_run_in_between)
    if inner == [9]:
        with pytest.raises(InputError, match="such as U=9"):
            toy.run(tmp_path, faults={"outer": True})
        assert read_results(tmp_path / "out.h5").column("U") == [9]
    else:
        toy.run(tmp_path, faults={"outer": True})
        assert read_results(tmp_path / "out.h5").column("energy") == toy.expected([1, 2])[0]


@contextmanager
def files_limited_to(size):
    """The kernel then refuses to let a file grow, as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    ("size", "file", "saved"), [(0, "out.h5", 0), (400, ".log", 3), (4000, ".draft", 5)]
)
def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path, size, file, saved):
    toy.run(tmp_path, U=[1])
    before = (tmp_path / "out.h5").read_bytes()
    toy.solved(tmp_path)
    with pytest.raises(HpcclustError, match=f"{file}: .*disk is full"), files_limited_to(size):
        toy.run(tmp_path)
    assert (tmp_path / "out.h5").read_bytes() == before
    toy.solved(tmp_path)
    assert toy.run(tmp_path).column("energy") == toy.expected([1, 2])[0]
    assert len(toy.solved(tmp_path)) == 5 - saved
    assert os.listdir(tmp_path) == ["out.h5"]


def test_checkpoints_of_another_command_are_neither_used_nor_removed(tmp_path):
    with pytest.raises(ZeroDivisionError):
        toy.run(tmp_path, command="levels", faults={"rows": "error"})
    toy.solved(tmp_path)
    toy.run(tmp_path)
    assert len(toy.solved(tmp_path)) == 10
    saved = claim.read_journals(tmp_path / "out.h5", "levels")
    assert [json.loads(key)["U"] for key in sorted(saved.models())] == [1, 2]
