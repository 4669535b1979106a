"""The dry run, its scripts run as Slurm would run them, and the status of shards run by hand."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import hpcclust
from hpcclust.cli.main import main
from hpcclust.files.claim import Claim, journal_folder
from hpcclust.slurm.options import time_seconds
from tests.helpers import environment, needs
from tests.scan.test_faults import wait_for

JOB = "L = 12\nU = [2, 4]\nNc = [2, 4]\n"


@pytest.fixture
def bash(tmp_path, monkeypatch):
    """Works in a folder with an awkward name and a job, and runs scripts with the usual PATH."""
    folder = tmp_path / 'it\'s 100%j "$HOME" `x`\n\\n'
    folder.mkdir()
    (folder / "job.toml").write_text(JOB)
    monkeypatch.chdir(folder)
    variables = environment(PATH=f"{Path(sys.executable).parent}:{os.environ['PATH']}")

    def run(script, **more):
        return subprocess.run(["bash", "-ec", script], env=variables | more).returncode

    return run


@pytest.fixture
def cli(bash, capsys, monkeypatch):
    def call(*words, status=0):
        with monkeypatch.context() as patch:
            patch.setenv("PATH", os.devnull)
            assert main(words) == status, capsys.readouterr().err
        out, err = capsys.readouterr()
        return err if status else out

    return call


def scripts(text):
    return re.split(r"(?m)^# .*\n(?=#!)", text)[1:]


def directives(script):
    return dict(re.findall(r"(?m)^#SBATCH --([\w-]+)=?(.*)$", script))


def energies(results):
    return pytest.approx(results.column("energy"), abs=1e-10)


def test_the_scripts_of_a_dry_run_do_the_job(cli, bash):
    needs("mpirun", "mpi4py")
    flags = ("--shards", "2", "--ranks", "2", "--launcher", "mpirun --bind-to none -n 2")
    array, merge = scripts(cli("submit", "job.toml", "-o", "a $b.h5", "--dry-run", *flags))
    assert os.listdir() == ["job.toml"]
    Path("a $b.h5.slurm").mkdir()
    Path("a $b.h5.slurm/job.toml").write_text(JOB)

    assert bash(array, SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="1") == 0
    assert bash(merge, SLURM_JOB_ID="8") == 2
    assert "shard-0-of-2" in Path("a $b.h5.slurm/merge-8.log").read_text()
    again = cli("submit", "job.toml", "-o", "a $b.h5", "--dry-run")
    assert directives(scripts(again)[0])["array"] == "0"
    assert bash(array, SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="0") == 0
    assert bash(merge, SLURM_JOB_ID="9") == 0
    assert hpcclust.load("a $b.h5").column("energy") == energies(hpcclust.run("job.toml"))
    assert "everything is done" in cli("submit", "job.toml", "-o", "a $b.h5", "--dry-run")


def test_time_and_memory_exceed_the_plan_of_every_shard(cli):
    job = ("L=28", "Nc=14", "U=[2,4,6]", "twist=0.1", "--ranks", "2")
    array, _ = scripts(cli("submit", *job, "-o", "a.h5", "--shards", "3", "--dry-run"))
    asked = directives(array)
    plans = [json.loads(cli("plan", *job, "--shard", f"{i}/3", "--json"))[0] for i in range(3)]
    seconds, memory = (max(plan[name] for plan in plans) for name in ("seconds", "memory"))
    assert 0 <= time_seconds(asked["time"]) - (3 * seconds + 600) < 60
    assert int(asked["mem-per-cpu"][:-1]) == pytest.approx(1.3 * memory / 2**20 + 256, abs=1)
    assert (asked["array"], asked["ntasks"], asked["signal"]) == ("0-2", "2", "B:USR1@120")


def test_options_reach_every_script(cli):
    needs("tenpy")
    flags = ["--account=a b", "--partition=p", "--time=4", "--module=mpi/4; x", "--ranks=8"]
    flags += ["--sbatch=--mem=9G", "--sbatch", "nodes=2", "--sbatch", "requeue"]
    texts = scripts(cli("submit", "job.toml", "--dmrg", "--shards=3", "--dry-run", *flags))
    run, dmrg, merge = map(directives, texts)
    common = {"account": '"a b"', "partition": "p", "time": "4", "mem": "9G", "requeue": ""}
    for asked, text in zip((run, dmrg, merge), texts, strict=True):
        assert common.items() <= asked.items()
        assert "mem-per-cpu" not in asked
        assert "\nmodule load 'mpi/4; x'\n" in text
    assert [asked.get("nodes") for asked in (run, dmrg, merge)] == ["2", None, None]
    assert (run["signal"], dmrg["array"], dmrg["ntasks"]) == ("B:USR1@60", "0-1", "1")


@pytest.mark.parametrize(
    ("flags", "memory", "exported"),
    [
        (["--sbatch=exclus"], "mem", True),
        (["--sbatch=exclusive=user", "--launcher=/opt/bin/srun --mpi=pmix"], "mem-per-cpu", True),
        (["--launcher=mpirun"], "mem-per-cpu", False),
    ],
)
def test_whole_nodes_ask_for_their_memory_and_only_srun_is_told_the_cpus(
    cli, flags, memory, exported
):
    words = ("submit", "job.toml", "--ranks=2", "--sbatch=cpus-per-task=4", "--dry-run")
    array, merge = scripts(cli(*words, *flags))
    assert [name for name in directives(array) if name.startswith("mem")] == [memory]
    assert ("SRUN_CPUS_PER_TASK" in array, "SRUN_CPUS_PER_TASK" in merge) == (exported, False)
    assert "not both" in cli(*words, "--mem=1G", "--mem-per-cpu=1G", status=2)


def test_what_would_fail_in_the_queue_is_refused_beforehand(cli):
    submit = ("submit", "job.toml", "--dry-run")
    assert "memory" in cli(*submit, "L=16", "Nc=16", "memory=300MiB", status=2)
    assert "T" in cli(*submit, "--dmrg", "T=1", status=2)
    Path("job.h5").write_text("notes")
    assert "--force" in cli(*submit, status=2)
    assert "not on the PATH" in cli("submit", "job.toml", "--force", status=1)


def test_status_of_shards_run_by_hand_gives_commands_that_finish_the_job(cli, bash):
    def states(*words):
        return [row["state"] for row in json.loads(cli("status", *words, "--json"))]

    job = ("job.toml", "U=[1, 3]")
    assert states(*job) == ["missing"]
    cli("run", *job, "--shard", "0/4")
    journal_folder(Path("job.shard-1-of-4.h5")).mkdir()
    with closing(Claim(Path("job.shard-2-of-4.h5"), "run")):
        assert states(*job) == ["done", "failed", "running", "missing", "missing"]
        assert states("job.h5") == states(*job)
    assert bash(cli("status", *job).partition("To finish:\n")[2]) == 0
    assert states(*job) == ["done"] * 5
    direct = hpcclust.run(L=12, U=[1, 3], Nc=[2, 4])
    assert hpcclust.load("job.h5").column("energy") == energies(direct)
    assert "To finish" not in cli("status", *job)


def test_rounds_are_chosen_where_they_save_time(cli):
    def in_rounds(*words):
        array, _ = scripts(cli("submit", *words, "-o", "a.h5", "--shards=4", "--dry-run"))
        return "--rounds" in array

    point = ("L=inf", "Nc=14", "U=4", "filling=0.75")
    assert in_rounds(*point)
    assert not in_rounds(*point, "--no-rounds")
    assert not in_rounds("L=24", "Nc=8", "U=[1,2,3,4]", "T=1")
    assert in_rounds("job.toml", "--rounds")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_script_warns_its_launcher_and_waits_for_it(cli, number):
    saving = "trap 'sleep 0.2; exit 42' USR1; touch started; for i in {1..600}; do sleep .05; done"
    launcher = f"--launcher=bash -c {shlex.quote(saving)}"
    array, _ = scripts(cli("submit", "job.toml", "--ranks=2", launcher, "--dry-run"))
    Path("job.h5.slurm").mkdir()
    variables = environment(SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="0")
    with subprocess.Popen(["bash", "-c", array], env=variables) as script:
        wait_for(script, Path("job.h5.slurm/started").exists)
        script.send_signal(number)
    assert script.returncode == 42


def test_stop_needs_a_submission(cli):
    assert "nothing was submitted for job.h5" in cli("stop", "job.toml", status=2)
