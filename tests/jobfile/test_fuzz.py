"""Whatever it is given, the parser gives a sound job or a clear error, and nothing else."""

import math
import tomllib
from fractions import Fraction

from hypothesis import given, settings
from hypothesis import strategies as st

from hpcclust.errors import InputError
from hpcclust.jobfile import job_from_text, read_job
from hpcclust.jobfile.keys import KEYS, TABLES

seeded = settings(max_examples=300)  # the rest is the profile in conftest.py

SAMPLE = b"""[model]
L = "12x4" # a box
U = { start = 0, stop = 8, num = 3 }
V = 2
beta = 1/2x0
phi = pi/2
extra_waves = [{ V = 1, beta = "0x1/2" }]
[[clusters]]
Nc = ["2x2", "3x1"]
[[clusters]]
Nc = 2x1
step = 1/4x0
[ensemble]
mu = [0, 0.5]
[solver]
memory = "2GiB"
"""
CELL = b"""L = "(2,2)x(-2,2)"
Nc = 2
U = 4
t2 = 0.5
[cell]
vectors = [[1, 0], ["1/2", "sqrt(3)/2"]]
sites = ["A", { name = "B", position = [0.5, 0], energy = "2*t2 - 1", U = 3 }]
bonds = [{ from = "A", to = "B", R = [0, -1], t = "t2", phase = "pi/3", W = 1 }]
"""
NUMBERS = "0 1 2 4 12 -1 0.5 1/2 1/3 1e9 1e-320 x pi inf nan"
WORDS = (
    "all true auto density GiB start= stop= num= step= log= V= beta= Nc= kagome K (2,1) (-1,2) :"
)
PIECES = (*NUMBERS.split(), *WORDS.split(), '"""', "'''", *"\"'\\[]{},=./*#_−× \n\r\0\ud800")
commands = st.sampled_from(["run", "levels", "bethe", "dmrg"])
names = st.sampled_from([*KEYS, *TABLES, "extra_waves"])
soup = st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join)
leaves = st.one_of(
    st.integers(-2, 12), st.integers(), st.floats(), st.fractions(), st.booleans(), st.none(), soup
)
python_values = st.recursive(
    leaves,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.tuples(inner, inner),
        st.fixed_dictionaries({"start": inner, "stop": inner, "num": st.integers(0, 8)}),
        st.dictionaries(names | st.integers(), inner, max_size=2),
    ),
    max_leaves=5,
)


def check(command, *arguments, **options):
    try:
        job = read_job(*arguments, command=command, **options)
    except InputError as error:
        assert 10 < len(str(error)) < 600  # noqa: PT017 - an error is one of two right answers
        return
    assert job.points
    assert len(set(job.points)) == len(job.points)
    for point in job.points:
        assert_sound(point.model)
    assert tomllib.loads(job.text)
    assert job_from_text(job.text, command=command) == job


def assert_sound(model):
    axes = model.cell.axes
    assert {model.Nc.axes, len(model.twist), *(len(w.beta) for w in model.potential)} == {axes}
    assert all(
        type(x) is float and math.isfinite(x)
        for x in (*model.interaction.U, *model.twist, model.unit)
    )
    assert all(0 < step <= 1 for step in model.step or ())
    if model.L is None:
        return
    assert model.L.over(model.Nc) is not None
    assert all(model.L.momentum_of(wave.beta) is not None for wave in model.potential)
    for side, size, share in zip(model.L.shape, model.Nc.shape, model.step or (), strict=False):
        assert (share * side).denominator == 1
        assert side // math.gcd(side, int(share * side)) % size == 0


@seeded
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(SAMPLE)),
            st.integers(0, 4),
            st.binary(max_size=2) | soup.map(lambda text: text.encode(errors="replace")),
        ),
        min_size=1,
        max_size=3,
    ),
    commands,
    st.sampled_from([SAMPLE, CELL]),
)
def test_damaged_files(tmp_path_factory, edits, command, data):
    for place, cut, inserted in edits:
        data = data[:place] + inserted + data[place + cut :]
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(data)
    check(command, path)


@seeded
@given(st.dictionaries(names, soup | st.text(max_size=8), max_size=2), commands)
def test_any_command_line(changes, command):
    words = [f"{key}={value}" for key, value in ({"L": 12, "U": 4} | changes).items()]
    check(command, None, words)


@seeded
@given(st.dictionaries(names, python_values, max_size=2), commands)
def test_any_keywords(changes, command):
    check(command, None, keywords={"L": 12, "U": 4} | changes)


@settings(max_examples=150)
@given(st.sampled_from(["terms", "atoms", "distances", "pairing", "contains"]), python_values)
def test_any_value_of_a_key_that_needs_the_lattice(key, value):
    job = {"lattice": "honeycomb", "L": "6x6", "Nc": 6, "U": 4, "observables": "pair_correlation"}
    check("run", None, keywords=job | {key: value})


@seeded
@given(st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=8, unique=True))
def test_floats_survive_to_the_last_bit(values):
    job = read_job(None, ["L=4", f"U={values}"])
    assert [point.parameters()["U"] for point in job.points] == values
    assert job_from_text(job.text, command="run") == job


@seeded
@given(st.integers(1, 2000), st.integers(0, 2000), st.sampled_from(["{!r}", "{:.10f}"]))
def test_a_decimal_beta_finds_its_fraction(L, index, form):
    job = read_job(None, [f"L={L}", "U=1", "V=1", f"beta={form.format(index / L)}"])
    assert job.points[0].model.potential[0].beta == (Fraction(index % L, L),)
