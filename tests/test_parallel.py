import pytest

from tests.helpers import needs, python

SIZE = (
    "import sys; from hpcclust.parallel import world;"
    "sys.stdout.write(f'{world().size} {\"mpi4py\" in sys.modules}\\n')"
)


@pytest.mark.parametrize(
    "variables",
    [
        {},
        {"SLURM_NTASKS": "8", "SLURM_NPROCS": "8", "SLURM_PROCID": "0", "SLURM_JOB_ID": "1"},
        {"SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"},
    ],
    ids=["plain", "batch script", "srun of one"],
)
def test_a_lone_process_does_not_start_mpi(variables):
    assert python("-c", SIZE, env=variables).stdout == "1 False\n"


def test_an_interactive_slurm_shell_is_no_launcher_but_an_srun_from_it_is():
    variables = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "1"}
    detach = "import os, sys; os.setsid();"
    terminal = "os.open(os.ttyname(os.openpty()[1]), os.O_RDWR);"
    assert python("-c", detach + terminal + SIZE, env=variables).stdout == "1 False\n"
    task = python("-c", f"{detach} sys.modules['mpi4py'] = None; {SIZE}", env=variables, status=1)
    assert "SLURM_STEP_NUM_TASKS=8" in task.stderr


def test_mpirun_gives_the_world():
    assert python("-c", SIZE, ranks=2).stdout == "2 True\n" * 2


def test_a_launcher_of_another_mpi_is_found_out():
    needs("mpi4py")
    # What MPICH's launcher leaves for a process, as seen by Open MPI; and the other way round.
    vendor = python("-c", "from mpi4py import MPI; print(MPI.get_vendor())").stdout
    variable = "PMI_SIZE" if "Open MPI" in vendor else "OMPI_COMM_WORLD_SIZE"
    done = python("-c", SIZE, env={variable: "4"}, status=1)
    assert f"({variable}=4), but each is alone in MPI" in done.stderr


def test_mpirun_without_mpi4py_is_found_out():
    done = python("-c", f"import sys; sys.modules['mpi4py'] = None; {SIZE}", ranks=2, status=1)
    assert "mpi4py can't be imported" in done.stderr
    assert done.stdout == ""
