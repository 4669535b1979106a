"""Tasks of many steps go on where they were stopped. Work is counted in chances to save."""

import gc
import os
import signal

import numpy as np
import pytest

from hpcclust.jobfile import read_job
from hpcclust.parallel import SOLO
from hpcclust.records import Records
from hpcclust.scan.checkpoint import SavedCheckpoint, earlier_manifest
from hpcclust.scan.signals import Signals
from hpcclust.scan.work import Workplace
from hpcclust.studies import study_for
from tests.helpers import needs

SPECTRUM = "observables=spectral_function eta=1 omega=[0,1]"
CHERN = "run lattice=honeycomb L=2x1 U=1 t2=0.2 flux=pi/2 up=2 down=2 observables=chern_number"
JOBS = {
    "all levels": f"run L=4 U=4 T=1 {SPECTRUM}",
    "sampled": "run L=6 U=4 samples=12 T=1 basis=site observables=double_occupancy",
    "sampled spectrum": f"run L=4 U=4 samples=3 T=1 matrix=assembled backend=scipy {SPECTRUM}",
    "spectrum": f"run L=6 U=4 particles=5 matrix=assembled backend=scipy {SPECTRUM}",
    "one long run": "run L=7 U=4 particles=4 basis=site matrix=assembled backend=scipy eta=0.1 "
    "omega=[0,1] observables=optical_conductivity",
    "blocks ruled out": "run L=6 U=4 particles=6 matrix=assembled backend=scipy "
    "observables=double_occupancy",
    "Chern number": CHERN,
    "dmrg": "dmrg L=4 U=4 particles=4 boundary=open chi=[4]",
}


class Counting(SavedCheckpoint):
    """Gets SIGTERM at the poll with the number `stop`."""

    count, stop = 0, None

    def poll(self):
        self.count += 1
        if self.count == self.stop:
            os.kill(os.getpid(), signal.SIGTERM)
        super().poll()


def longest_task(job, monkeypatch):
    """The job's longest task of those that measure, or that it has at all."""
    if "samples" in job:  # so that small blocks are sampled
        monkeypatch.setattr("hpcclust.measuring.measurement.EXACT_THERMAL", 1)
        monkeypatch.setattr("hpcclust.thermal.sampling.UNSAMPLED", 8)
    command, *words = job.split()
    needs(*["tenpy"] * (command == "dmrg"))
    study = study_for(command, read_job(None, words, command=command))
    tasks = [*study.tasks(sharded=False), *study.expected_tasks()]
    measuring = [task for task in tasks if hasattr(task, "measurement") or hasattr(task, "record")]
    return max(measuring, key=lambda task: task.seconds(1))


def attempt(task, folder, stop=None):
    """The task's arrays, or None if it was stopped; and the work that it did."""
    assert task.checkpoint_key
    earlier = earlier_manifest(SOLO, folder)
    try:
        with Signals(SOLO) as signals, signals.deferred(SOLO):
            saved = Counting(folder, earlier, SOLO, signals, interval=None, whole_blocks=False)
            saved.stop = stop
            return task.solve(Workplace(SOLO, 1, Records(), saved)).arrays, saved.count
    except SystemExit:
        return None, saved.count


def assert_same(found, wanted):
    assert found.keys() == wanted.keys()
    for name, array in wanted.items():
        np.testing.assert_allclose(found[name], array, rtol=0, atol=1e-11, err_msg=name)


def check_resuming(task, folder):
    wanted, total = attempt(task, folder / "whole")
    assert_same(task.solve(Workplace(SOLO, 1, Records())).arrays, wanted)
    assert attempt(task, folder / "parts", int(0.7 * total))[0] is None
    found, rest = attempt(task, folder / "parts")
    assert rest < total / 2
    assert_same(found, wanted)


@pytest.mark.parametrize("name", JOBS)
def test_stopped_at_70_percent_a_task_has_under_half_left(name, tmp_path, monkeypatch, recwarn):
    check_resuming(longest_task(JOBS[name], monkeypatch), tmp_path)
    gc.collect()  # TeNPy warns of unused options when it is collected
    assert not [str(own.message) for own in recwarn if own.category is UserWarning]


def test_sums_that_are_stopped_at_random_hold_each_term_once(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcclust.measuring.poles.MOST_EXACT", 500)
    task = longest_task(JOBS["sampled spectrum"], monkeypatch)
    (wanted, total), found = attempt(task, tmp_path / "whole"), None
    stops = iter(np.random.default_rng(0).integers(total // 20, total // 6, 40))
    while found is None:
        found, _ = attempt(task, tmp_path / "parts", next(stops))
    assert_same(found, wanted)


def test_runs_of_a_lost_ground_state_are_not_given_to_another(tmp_path, monkeypatch):
    """The level is degenerate within its block, so another seed finds other states."""
    job = "run L=3x2 Nc=3x2 U=4 up=2 down=1 basis=site matrix=assembled backend=scipy"
    job += " observables=spin_structure"
    first, second = (longest_task(f"{job} seed={seed}", monkeypatch) for seed in (1, 2))
    wanted, total = attempt(second, tmp_path / "whole")
    attempt(first, tmp_path / "parts", attempt(first, tmp_path / "count")[1] - 1)
    for path in tmp_path.glob("parts/**/manifest.npz"):
        path.unlink()
    found, work = attempt(second, tmp_path / "parts")
    assert work == total
    assert_same(found, wanted)


def test_damaged_arrays_are_never_believed(tmp_path, monkeypatch, capsys):
    task = longest_task(JOBS["all levels"], monkeypatch)
    wanted, total = attempt(task, tmp_path / "whole")
    attempt(task, tmp_path, total // 2)
    data = bytearray((tmp_path / "arrays.npz").read_bytes())
    data[data.index(b"NUMPY", len(data) // 4) + 130] ^= 1
    (tmp_path / "arrays.npz").write_bytes(data)
    found, work = attempt(task, tmp_path)
    assert work == total
    assert "can't be used" in capsys.readouterr().err
    assert_same(found, wanted)


def test_jobs_that_differ_share_no_checkpoint(monkeypatch):
    job = JOBS["sampled spectrum"]
    others = [
        job.replace(*change) for change in (("T=1", "T=2"), ("eta=1", "eta=2"), ("U=4", "U=5"))
    ]
    others += [f"{job} seed=5", job.replace("spectral_function", "[spectral_function,pair_vertex]")]
    keys = [longest_task(each, monkeypatch).checkpoint_key for each in (job, *others)]
    assert len(set(keys)) == len(keys)
