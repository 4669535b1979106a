"""On the Slurm that scripts/slurm-cluster.sh starts, whose MaxArraySize is 3."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hpcclust.files.resultfile import read_header
from tests.helpers import environment, hpcclust, json_rows

SCRIPTS = Path(__file__).parents[3] / "slurm"
JOB = 'L = 8\nU = [2, 4]\nNc = [2, 4]\n[dmrg]\nboundary = "open"\nchi = [16, 32]\n'
AWKWARD = 'it\'s "$HOME" `x` é\n#SBATCH --bogus'


def slurm(*command, **more):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    variables = environment(PATH=path, **more)
    return subprocess.check_output(command, text=True, env=variables, stdin=subprocess.DEVNULL)


def queue(column="%i"):
    return slurm("squeue", "--noheader", "--array", f"--format={column}").splitlines()


def wait_until(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, queue("%i %T %r")
        time.sleep(0.5)


def start_held_jobs():
    for job in set(queue("%F")):
        slurm("scontrol", "update", f"JobId={job}", "Partition=main")


def submit(*words, **options):
    return re.findall(r"(?m)^job (\d+):", hpcclust("submit", *words, **options).stdout)


def states(*words):
    return [row["state"] for row in json_rows("status", *words)]


def assert_same_energies(found, expected, tolerance=1e-10):
    energies = [{(r["U"], r.get("Nc")): r["energy"] for r in rows} for rows in (found, expected)]
    assert energies[0] == pytest.approx(energies[1], abs=tolerance)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_job(tmp_path, monkeypatch):
    (tmp_path / AWKWARD).mkdir()
    monkeypatch.chdir(tmp_path / AWKWARD)
    Path("job.toml").write_text(JOB)
    yield
    for log in tmp_path.rglob("*.log"):
        if log.parent.suffix == ".slurm":
            print(log.name, log.read_text())
    for job in set(queue("%F")):
        slurm("scancel", job)
    wait_until(lambda: not queue())


def test_a_cancelled_task_is_sent_again_and_the_merge_equals_a_direct_run():
    direct = {command: json_rows(command, "job.toml", "-o", command) for command in ("run", "dmrg")}
    words = ("job.toml", "--shards=4", "--ranks=2", "--dmrg", "--partition=stopped")
    first, second, dmrg, merge = submit(*words)
    tasks = {f"{first}_0", f"{first}_1", f"{first}_2", f"{second}_0", f"{dmrg}_0", f"{dmrg}_1"}
    assert set(queue()) == {*tasks, merge}
    assert submit(*words) == []

    slurm("scancel", f"{first}_1")
    assert states("job.toml") == ["queued", "failed", *["queued"] * 6]
    Path("job.toml").write_text(JOB.replace("[2, 4]", "[1, 2]", 1))
    assert "another job" in hpcclust("submit", *words, status=2).stderr

    finish = hpcclust("status", "job.toml").stdout.partition("To finish:\n")[2]
    again, new_merge = re.findall(r"(?m)^job (\d+):", slurm("bash", "-c", finish))
    assert set(queue()) == {*tasks - {f"{first}_1"}, f"{again}_1", new_merge}
    (dependency,) = (line for line in queue("%E") if "after" in line)
    assert set(re.findall(r"afterany:(\d+)", dependency)) == {first, second, dmrg, again}

    start_held_jobs()
    wait_until(lambda: not queue())
    assert states("job.h5") == ["done"] * 8
    assert_same_energies(json_rows("show", "job.h5"), direct["run"])
    assert_same_energies(json_rows("show", "job.dmrg.h5"), direct["dmrg"], 1e-8)
    assert read_header("job.shard-3-of-4.h5").ranks == 2
    assert submit("job.h5.slurm/job.toml", "-o", "job.h5", "--dmrg") == []


@pytest.mark.parametrize("launcher", [None, "srun", "mpirun --oversubscribe --bind-to none"])
def test_the_signal_before_the_time_limit_saves_and_the_merge_names_what_is_missing(launcher):
    flags = ("--ranks=2", f"--launcher={launcher}") if launcher else ()
    job = ("L=240", "Nc=10", "U={start=1, stop=8, num=200}", "filling=0.7", "-o", "long.h5")
    array, merge = submit(*job, "--shards=1", *flags)
    wait_until(lambda: list(Path("long.shard-0-of-1.h5.journal").glob("*.log")) or not queue())
    assert states("long.h5") == ["running", "queued"]
    slurm("scancel", "--batch", "--signal=USR1", array)  # as --signal=B:USR1 does
    wait_until(lambda: not queue())
    assert states("long.h5") == ["failed", "failed"]
    assert "interrupted by SIGUSR1" in Path(f"long.h5.slurm/run-{array}_0.log").read_text()
    assert "shard-0-of-1" in Path(f"long.h5.slurm/merge-{merge}.log").read_text()


def test_stop_warns_the_running_task_and_cancels_the_rest():
    job = ("L=240", "Nc=10", "U={start=1, stop=8, num=40}", "filling=0.7", "-o", "long.h5")
    array, _ = submit(*job, "--shards=2", "--mem=9G")
    wait_until(lambda: list(Path().glob("long.shard-*.journal/*.log")) or not queue())
    assert "To go on: hpcclust submit" in hpcclust("stop", "long.h5").stdout
    assert queue() == []
    (log,) = Path("long.h5.slurm").glob("*.log")
    assert log.name.startswith(f"run-{array}")
    assert "interrupted by SIGUSR1" in log.read_text()


def test_names_that_slurm_would_read_as_patterns_stay_text():
    name, comment = "-100%j \\n", "a \"b\" 'c' \\ # $HOME %j"
    flags = (f"--output={name}.h5", f"--sbatch=comment={comment}", "--partition=stopped")
    array, _ = submit("job.toml", *flags, ranks=2, env={"SBATCH_PARTITION": "main"})
    # By hand, only the script's own #SBATCH lines count.
    by_hand = slurm("sbatch", "--parsable", f"./{name}.h5.slurm/run-0.sbatch").strip()
    assert queue("%P %k") == [f"stopped {comment}"] * 3
    slurm("scancel", by_hand)
    start_held_jobs()
    wait_until(lambda: not queue())
    assert_same_energies(json_rows("show", f"./{name}.h5"), json_rows("run", "job.toml"))
    assert "wrote" in Path(f"{name}.h5.slurm/run-{array}_0.log").read_text()


def test_a_refusal_by_sbatch_is_passed_on_and_blocks_nothing():
    done = hpcclust("submit", "job.toml", "--partition=none", status=1)
    assert "invalid partition" in done.stderr.lower()
    assert len(submit("job.toml", "--partition=stopped", "--shards=2")) == 2
    assert "scancel" in hpcclust("submit", "job.toml", "--shards=3", "--force", status=2).stderr
    slurm("scancel", *set(queue("%F")))
    assert "--force" in hpcclust("submit", "job.toml", "U=5", status=2).stderr
    assert len(submit("job.toml", "U=5", "--partition=stopped", "--force")) == 2


def test_the_scripts_to_adapt_by_hand():
    shutil.copytree(SCRIPTS, ".", dirs_exist_ok=True)
    sbatch = ("sbatch", "--ntasks=2")
    slurm(*sbatch, "mpi.sbatch", "job.toml", "-o", "whole.h5")
    slurm(*sbatch, "dmrg.sbatch", "job.toml")
    slurm(*sbatch, "--array=0-1", "array.sbatch", "job.toml", SHARDS="2")
    wait_until(lambda: not queue())
    merged = json_rows("merge", *Path().glob("job.shard-*-of-2.h5"), "-o", "job.h5")
    assert_same_energies(merged, json_rows("show", "whole.h5"))
    assert states("job.toml") == ["done"] * 4


def test_the_partitions_limits_are_heeded():
    done = hpcclust("submit", "job.toml", "-p", "short", "-t", "6", status=2)
    assert "over the limit of partition short, which is 00:05:00" in done.stderr
    assert queue() == []
    done = hpcclust(
        "submit", "job.toml", "-p", "short", "-t", "6", "--sbatch=qos=long", "--dry-run"
    )
    assert "warning: --time 6 is over the limit" in done.stderr
    done = hpcclust("submit", "job.toml", "--partition=short", "--dry-run")
    assert "allows 00:05:00" in done.stderr
    assert done.stdout.count("--time=00:05:00\n") == done.stdout.count("--mem=0\n") == 2


def test_an_exclusive_job_asks_for_no_more_memory_than_a_node_has():
    # One rank needs more than half of the node, which has two CPUs.
    job = ("L=18", "U=4", "twist=0.1", "memory=64GiB", "-o", "large.h5", "--partition=stopped")
    asked = hpcclust("submit", *job, "--dry-run").stdout
    assert int(re.search(r"mem-per-cpu=(\d+)M", asked)[1]) > 8000
    assert len(submit(*job, "--shards=1", "--sbatch=exclusive")) == 2


def test_status_tells_why_a_task_waits_and_releases_a_held_one():
    array, _ = submit("job.toml", "--shards=2", "-p", "stopped", "-A", "any", "--mem", "1G")
    assert set(queue("%a %m")) == {"any 1G"}
    slurm("scontrol", "hold", f"{array}_1")
    wait_until(lambda: "PartitionDown" in queue("%r"))
    waiting, held, merge = json_rows("status", "job.toml")
    assert (waiting["state"], waiting["cause"]) == ("queued", "PENDING (PartitionDown)")
    assert (held["state"], held["finish"]) == ("held", f"scontrol release {array}_1")
    assert merge["state"] == "queued"
    slurm("bash", "-c", held["finish"])
    slurm("scontrol", "update", f"JobId={array}_1", "Partition=main")
    wait_until(lambda: f"{array}_1" not in queue())
    Path("job.shard-1-of-2.h5").unlink()
    slurm("scontrol", "requeuehold", "State=SpecialExit", f"{array}_1")
    wait_until(lambda: "SPECIAL_EXIT" in queue("%T"))
    assert states("job.toml") == ["queued", "held", "queued"]
    assert "holds some tasks" in hpcclust("submit", "job.toml").stdout


@pytest.mark.parametrize(("mpi", "tasks"), [("none", 1), ("pmix", 1), ("pmi2", 2)])
def test_a_shell_started_by_srun_runs_one_rank_again_and_again(mpi, tasks):
    run = "hpcclust run L=6 U=4 matrix=shell backend=slepc --json >"
    # setsid takes the terminal away, as Jupyter does from its kernels.
    lines = f"{run} 1.json && setsid --wait {run} 2.json; true"
    Path("typed.sh").write_text(f'[ "$SLURM_PROCID" != 0 ] || {{ {lines}; }}')
    slurm("script", "-qec", f"srun --mpi={mpi} -n {tasks} --pty bash typed.sh", os.devnull)
    for name in ("1.json", "2.json"):
        (row,) = json.loads(Path(name).read_text())
        assert row["energy"] == pytest.approx(-3.668706178872958 / 6, abs=1e-10)
