"""What a job's keys mean: defaults, scans, boxes, overrides, and each command's view."""

import math
from fractions import Fraction as F
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from hpcclust.errors import InputError
from hpcclust.job import Dmrg, Levels, Measure, Solver
from hpcclust.jobfile import job_from_text, read_job
from hpcclust.model.definition import PotentialWave
from hpcclust.model.torus import box

JOBS = Path(__file__).parents[2] / "jobs"
EVERY_KEY = """
[model]
L = "8x4"
t = 1.5
t2 = -0.25
twist = "0.5x0"
U = 4
V = 2
beta = "1/2x0"
phi = 0.3
extra_waves = [{ V = 1, beta = "0x-1/4" }]
[clusters]
Nc = "2x1"
step = "2x4"
[ensemble]
mu = 0.7
T = 0.1
[measure]
observables = ["density", "spectral_function"]
omega = { start = -1, stop = 1, num = 3 }
eta = 0.2
[solver]
backend = "scipy"
basis = "site"
matrix = "shell"
symmetries = false
tolerance = 1e-8
memory = "16GiB"
samples = 4
seed = 7
[levels]
up = 3
down = 2
momentum = "2x0"
count = "all"
[dmrg]
boundary = "open"
chi = [8, 16]
"""


def job(words, command="run", path=None):
    return read_job(path, words.split(), command=command)


def column(job, name):
    return [point.parameters()[name] for point in job.points]


def test_every_key_lands_in_its_place():
    read = job_from_text(EVERY_KEY, command="run")
    waves = (PotentialWave(2.0, (F(1, 2), F(0)), 0.3), PotentialWave(1.0, (F(0), F(3, 4)), 0.0))
    (point,) = read.points
    model, hops = point.model, {bond.R: bond.value for bond in point.model.cell.up}
    assert (model.L, model.Nc, model.step) == (box((8, 4)), box((2, 1)), (F(1, 4), F(1)))
    assert (model.twist, model.interaction.U, model.potential) == ((0.5, 0.0), (4.0,), waves)
    assert (hops[0, 1], hops[1, -1], len(hops)) == (-1.5, 0.25, 8)
    assert (point.given, point.value, point.T, point.spins) == ("mu", 0.7, 0.1, None)
    assert read.notes == ("run leaves aside up, down, momentum, count, boundary, chi",)
    assert read.measure == Measure(("density", "spectral_function"), (-1.0, 0.0, 1.0), 0.2)
    assert read.solver == Solver("scipy", "site", "shell", False, 1e-8, 16 * 2**30, 4, 7)
    assert read.levels == Levels((2, 0), None)
    assert read.dmrg == Dmrg("open", (8, 16))
    assert job_from_text(read.text, command="run") == read


def test_defaults_are_exact_diagonalisation_at_half_filling():
    (point,) = job("L=6 U=4").points
    assert point.parameters() == {
        **{"L": 6, "Nc": 6, "step": 1, "t": 1, "t2": 0, "twist": 0, "U": 4},
        **{"V": 0, "beta": "0", "phi": 0, "T": 0, "given": "filling", "filling": 1},
    }
    assert (point.model.Nc, point.model.step, point.model.potential) == (box((6,)), None, ())


def test_a_new_column_comes_only_with_its_key():
    plain = set(job("L=4x4 U=4").points[0].parameters())
    for words in ("U1=0", "U2=1", "h=0", "lattice=square", "time_reversal=no", "boundary=open"):
        (point,) = job(f"L=4x4 U=4 {words}").points
        assert set(point.parameters()) ^ plain == {words.partition("=")[0]}


@pytest.mark.parametrize("power", [-90, -25, -21, -7, 3, 15, 30])
def test_energies_are_scaled_once_and_without_rounding(power):
    energies = {"t": 3, "t2": -1, "U": 7, "U1": 2, "V": 5, "h": 0.3, "mu": 1.1, "T": 0.7}
    given = {key: value * 10.0**power for key, value in energies.items()}
    (point,) = read_job(None, keywords={"L": 6, "beta": "1/2"} | given).points
    model = point.model
    assert {key: point.parameters()[key] for key in given} == given
    assert 1 <= model.cell.hopping < 2
    inside = (
        model.interaction.U[0],
        model.interaction.W[0].value,
        model.potential[0].V,
        point.h,
        point.value,
        point.T,
    )
    assert [x * model.unit for x in inside] == [given[key] for key in list(given)[2:]]


def test_a_default_width_that_cannot_suit_the_unit_is_mentioned():
    words = "L=4 observables=density_of_states omega=0 U=0"
    assert "eta is 0.1 by default" in job(f"{words} t=1e-21").notes[0]
    assert job(f"{words} t=1e-21 eta=1e-22").notes == job(words).notes == ()


def test_scans_run_model_first_and_share_their_models():
    read = job("mu=[0,1] T=[0,2] Nc=[2,4] U=[8,1] L=[8,4]")
    rows = zip(*(column(read, name) for name in ("L", "U", "Nc", "T", "mu")), strict=True)
    assert list(rows) == list(product([8, 4], [8, 1], [2, 4], [0, 2], [0, 1]))
    assert len({id(point.model) for point in read.points}) == 8


def test_each_point_comes_once():
    assert column(job("L=8 U=[4,1,4.0,-0.0,0]"), "U") == [4, 1, 0]
    assert column(job("L=8 U=4 V=1 beta=[1/4,5/4,-3/4,1/2]"), "beta") == ["1/4", "1/2"]
    assert column(job("L=8 U=4 Nc=2 step=[2,1/4,10,-6,4]"), "step") == [2, 4]


def test_numbers_are_plain_floats_without_a_negative_zero():
    (point,) = job("L=4 U=-0.0 t=-0 t2=-1e-999 twist=-0.0 V=-0.0 phi=-0pi mu=-0.0 T=-0.0").points
    numbers = map(point.parameters().get, ("U", "t", "t2", "twist", "V", "phi", "mu", "T"))
    assert {repr(number) for number in numbers} == {"0.0"}


@pytest.mark.parametrize(
    ("words", "name", "expected"),
    [
        ("L=4 U={start=0,stop=0.5,num=6}", "U", [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("L=4 U={start=2,stop=2,num=1}", "U", [2]),
        ("U=1 L={start=12,stop=4,num=3}", "L", [12, 8, 4]),
        ("U=1 L={start=2x2,stop=6x4,num=3}", "L", ["2x2", "4x3", "6x4"]),
        ("L=6 U=1 V=1 beta={start=1/6,stop=1/2,num=3}", "beta", ["1/6", "1/3", "1/2"]),
        ("L=4 U=1 twist={start=0,stop=pi,num=3}", "twist", [0, math.pi / 2, math.pi]),
        ("L=4 U={start=0,stop=0.3,step=0.1}", "U", [0, 0.1, 0.2, 0.3]),
        ("L=4 U={start=0,stop=1,step=0.3}", "U", [0, 0.3, 0.6, 0.9]),
        ("L=4 U={start=0,stop=1,step=0.3333333333}", "U", [0, 1 / 3, 2 / 3, 1]),
        ("L=4 U={start=0,stop=1,step=2}", "U", [0]),
        ("L=4 U={start=2,stop=2,step=1}", "U", [2]),
        ("L=4 U=1 filling={start=1,stop=0.5,step=-0.25}", "filling", [1, 0.75, 0.5]),
        ("L=4 U=1 twist={start=0,stop=pi,step=pi/2}", "twist", [0, math.pi / 2, math.pi]),
        ("U=1 L={start=2x2,stop=7x7,step=2}", "L", ["2x2", "4x4", "6x6"]),
        ("U=1 L={start=4x2,stop=8x2,step=2x0}", "L", ["4x2", "6x2", "8x2"]),
        ("L=4 U=1 T={start=0.01,stop=100,num=5,log=true}", "T", [0.01, 0.1, 1, 10, 100]),
        ("L=4 U={start=-8,stop=-1,num=4,log=yes}", "U", [-8, -4, -2, -1]),
        ("U=1 L={start=4,stop=64,num=5,log=true}", "L", [4, 8, 16, 32, 64]),
        ("L=4 U=0:2:0.5", "U", [0, 0.5, 1, 1.5, 2]),
        ("L=4 U=8:0:-4", "U", [8, 4, 0]),
        ("L=4 U=1,2,3", "U", [1, 2, 3]),
        ("L=4 U=1 filling=0.875,1", "filling", [0.875, 1]),
        ("L=4x4 U=1 Nc=2x2,4x2", "Nc", ["2x2", "4x2"]),
    ],
)
def test_ranges_hit_round_values(words, name, expected):
    assert column(job(words), name) == expected


def test_a_log_range_is_numpys():
    values = column(job("L=4 U={start=0.003,stop=70,num=41,log=true}"), "U")
    assert values == pytest.approx(np.geomspace(0.003, 70, 41), rel=1e-14)


def test_extra_waves_scan_too():
    read = job("L=4 U=1 extra_waves=[{V=[1,2],beta=1/2},{V=3,beta=1/4}]")
    strengths = [[wave.V for wave in point.model.potential] for point in read.points]
    assert strengths == [[1, 3], [2, 3]]


def test_repeated_clusters_keep_their_keys_together(tmp_path):
    path = tmp_path / "job.toml"
    path.write_text("L = 24\nU = 4\n[[clusters]]\nNc = 2\nstep = [3, 6]\n[[clusters]]\nNc = 4\n")
    for words, pairs in {
        "": [(2, 3), (2, 6), (4, 6)],
        "step=3": [(2, 3), (4, 3)],
        "clusters=[{Nc=3},{Nc=6}]": [(3, 8), (6, 4)],
    }.items():
        read = job(words, path=path)
        assert list(zip(column(read, "Nc"), column(read, "step"), strict=True)) == pairs


def test_the_command_line_overrides_the_file_and_its_ensemble():
    read = job("u=2 NC=4 particles=40", path=JOBS / "quickstart.toml")
    assert read == job("L=48 U=2 Nc=4 particles=40")
    assert read.points[0].parameters()["given"] == "particles"


def test_python_keywords_mean_what_their_text_means():
    keywords = {
        "L": (np.int64(8), 4),
        "Nc": [(2, 2), "4x1"],
        "U": np.linspace(0, 1, 3),
        "t": np.float32(0.1),
        "t2": np.array(0.5),
        "V": range(2),
        "beta": (F(1, 2), 0),
        "mu": (F(1, 4), 1),
        "filling": None,
        "symmetries": np.bool_(False),
        "observables": ("density",),
    }
    words = "L=8x4 Nc=[2x2,4x1] U=[0,.5,1] t=0.1 t2=0.5 V=[0,1] beta=1/2x0 mu=[0.25,1]"
    assert read_job(None, keywords=keywords) == job(f"{words} symmetries=no observables=density")
    assert read_job(None, keywords={"L": math.inf, "Nc": 2, "U": 1}) == job("L=inf Nc=2 U=1")


def test_a_decimal_beta_on_a_long_ring_is_not_taken_for_its_simple_neighbour():
    L = 4_800_000
    for index in (L // 3, L // 3 + 1, 1, L // 2 - 1):
        read = read_job(None, keywords={"L": L, "Nc": 1, "U": 1, "V": 1, "beta": index / L})
        assert read.points[0].model.potential[0].beta == (F(index, L),)


def test_pairs_that_toml_reads_as_hexadecimal_are_pairs():
    read = job("L=4x4 U=1 V=1 beta=0x1/2 momentum=0x1", "levels")
    assert read.levels.momentum == (0, 1)
    assert column(read, "beta") == ["0x1/2"]


def test_only_neutral_scalars_spread_over_a_box():
    read = job("L=4x2x2 U=1 Nc=1 twist=0 beta=0")
    assert read.points == job("L=4x2x2 U=1 Nc=1x1x1").points
    assert column(read, "step") == ["4x2x2"]
    assert job("L=4x2 U=1 momentum=0", "levels").levels.momentum == (0, 0)


@pytest.mark.parametrize(
    ("words", "step"),
    [
        ("L=inf Nc=4 twist=0.3", "1/4"),
        ("L=inf Nc=2 step=1/8", "1/8"),
        ("L=inf Nc=2x3", "1/2x1/3"),
        ("L=inf Nc=1 V=1 beta=1/2x0", "1x1"),
        ("L=infxinfxinf Nc=1", "1x1x1"),
    ],
)
def test_the_infinite_lattice_takes_its_axes_from_the_job(words, step):
    (point,) = job(f"U=4 {words}").points
    assert (point.model.L, point.parameters()["step"]) == (None, step)
    assert point.model.twist == (0.0,) * len(step.split("x"))


@pytest.mark.parametrize("L", range(1, 25))
def test_clusters_are_accepted_just_when_they_tile_the_ring(L):
    def tiles(Nc, step):
        orbit = {s * step % L for s in range(L)}
        return len(orbit) % Nc == 0

    def accepted(Nc, step):
        try:
            return column(job(f"L={L} U=1 Nc={Nc} step={step}"), "step") == [step % L or L]
        except InputError:
            return False

    for Nc, step in product(range(1, 9), range(L + 1)):
        assert accepted(Nc, step) == tiles(Nc, step), (Nc, step)


def test_levels_has_one_exact_point_a_model():
    read = job("L=6", "levels", JOBS / "quickstart.toml")
    assert (column(read, "U"), set(column(read, "Nc"))) == ([1, 4, 8], {6})
    assert job_from_text(read.text, command="levels") == read
    assert column(job("L=6 Nc=6 U=1", "levels"), "step") == [1]


@pytest.mark.parametrize("command", ["bethe", "dmrg"])
def test_references_ignore_clusters_and_need_no_size(command):
    read = job("L=7 step=5", command, JOBS / "quickstart.toml")
    assert (column(read, "U"), column(read, "Nc")) == ([1, 4, 8], [1, 1, 1])
    assert column(job("U=4", command), "L") == ["inf"]
    with pytest.raises(InputError, match="rings only"):
        job("L=inf Nc=2x2 U=4", command)


def test_a_long_scan_of_a_long_ring_stays_short_as_text():
    read = job("L=4800000 Nc=4 U={start=0,stop=9.99,num=1000} mu={start=0,stop=0.99,num=100}")
    assert len(read.points) == 100_000
    assert (read.points[-2].model.interaction.U, read.points[-2].value) == ((9.99,), 0.98)
    assert len(read.text) < 200


@pytest.mark.parametrize("path", sorted(JOBS.rglob("*.toml")), ids=lambda path: path.stem)
def test_each_shipped_job_reads_back_from_its_text(path):
    read = read_job(path)
    assert read.notes in ((), ("run leaves aside chi",), ("run leaves aside boundary, chi",))
    assert job_from_text(read.text, command="run") == read
