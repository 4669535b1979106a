"""Tasks of many steps go on where they were stopped. Work is counted in chances to save."""

import os
import signal
from pathlib import Path

import pytest

import hpcclust
from hpcclust.cli.main import main
from hpcclust.scan import worker
from hpcclust.scan.checkpoint import SavedCheckpoint
from tests.endurance.comparing import assert_same
from tests.helpers import needs

OPEN = "dmrg L=6 U=4 particles=6 boundary=open chi=[8]"


@pytest.fixture
def work(tmp_path, monkeypatch):
    """Runs a job, to its end or until a signal at the given count, and gives the count."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(worker, "_LONG_SECONDS", 0)
    poll = SavedCheckpoint.poll

    def run(job, stop=None, output="out.h5"):
        count = 0

        def counted(checkpoint):
            nonlocal count
            count += 1
            if count == stop:
                os.kill(os.getpid(), signal.SIGTERM)
            poll(checkpoint)

        monkeypatch.setattr(SavedCheckpoint, "poll", counted)
        words = [*job.split(), "-o", output, "-q"]
        if stop:
            with pytest.raises(SystemExit, match="143"):
                main(words)
        else:
            assert main(words) == 0
        return count

    return run


def assert_right():
    assert_same(*([dict(row) for row in hpcclust.load(name)] for name in ("out.h5", "whole.h5")))


@pytest.mark.parametrize("job", [OPEN, "dmrg U=4 filling=1 twist=0 chi=[6]"])
def test_dmrg_goes_on_from_its_last_round(work, job):
    needs("tenpy")
    total = work(job, output="whole.h5")
    # The first stop comes while the mixer is on.
    done = work(job, total // 7) + work(job, int(0.6 * total))
    assert done + work(job) < 1.2 * total
    assert_right()


def test_damaged_arrays_are_never_believed(work, capsys):
    needs("tenpy")
    total = work(OPEN, output="whole.h5")
    work(OPEN, total // 2)
    (path,) = Path().glob("out.h5.journal/*.checkpoint/arrays.npz")
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    assert work(OPEN) == total
    assert "can't be used" in capsys.readouterr().err
    assert_right()
