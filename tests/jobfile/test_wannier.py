"""Wannier90's files, written here as its manual describes them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcclust
from hpcclust.errors import InputError
from hpcclust.jobfile import job_from_text, read_job
from tests.jobfile.wannier_files import hermitian, job_of, write_hr

OFFSETS = list(itertools.product((-1, 0, 1), repeat=3))
WEIGHTS = [1 + sum(map(abs, R)) for R in OFFSETS]
PAIRS = [(a, b) for b in range(2) for a in range(2)]
K = np.array([0.3, -1.1, 2.0])


def random_values(seed=0):
    """[R, a, b], Hermitian. OFFSETS reversed are their negatives."""
    parts = np.random.default_rng(seed).normal(size=(2, 27, 2, 2)).round(5)
    values = parts[0] + 1j * parts[1]
    return values + values[::-1].conj().transpose(0, 2, 1)


def hr_text(values, number="{:12.6f}".format):
    lines = [" written on  1Jan2025 at 12:00:00", f"{2:12}", f"{27:12}"]
    lines += ["".join(f"{weight:5}" for weight in WEIGHTS[n : n + 15]) for n in (0, 15)]
    for (R, matrix), (a, b) in itertools.product(zip(OFFSETS, values, strict=True), PAIRS):
        indices = "".join(f"{n:5}" for n in (*R, a + 1, b + 1))
        lines.append(indices + number(matrix[a, b].real) + number(matrix[a, b].imag))
    return "\n".join(lines) + "\n"


def bloch(values, k):
    return np.einsum("r,rab->ab", np.exp(1j * (OFFSETS @ k)) / WEIGHTS, values)


@pytest.fixture
def read(tmp_path):
    def job(text, L="2x2x2"):
        (path := tmp_path / "a_hr.dat").write_bytes(text.encode())
        return read_job(None, keywords={"hoppings": path, "L": L, "U": 1})

    return job


def matrix_of(job, k):
    model = job.points[0].model
    return model.cell.bloch(np.array(k))[0] * model.unit


def test_elements_are_divided_by_their_weights(read):
    values = random_values()
    assert matrix_of(read(hr_text(values)), K) == pytest.approx(bloch(values, K), abs=1e-12)


@pytest.mark.parametrize(("L", "axes"), [("2x2", 2), (4, 1)])
def test_on_fewer_axes_the_others_have_k_zero(read, L, axes):
    values = random_values()
    job = read(hr_text(values), L)
    expected = bloch(values, K * (np.arange(3) < axes))
    assert matrix_of(job, K[:axes]) == pytest.approx(expected, abs=1e-12)
    assert "k = 0 along" in job.notes[0]


@pytest.mark.parametrize(
    "changed",
    [
        lambda values: hr_text(values).replace("\n", "\r\n"),
        lambda values: "\ufeff" + hr_text(values).rstrip(),
        lambda values: hr_text(values).partition("\n")[2] + "\n\n",
        lambda values: hr_text(values, lambda x: f" {x:.9E}".replace("E", "D")),
        lambda values: hr_text(values, lambda x: f"{x: .6f}"),
        lambda values: hr_text(values).replace("    ", "\t"),
    ],
    ids=["crlf", "mark", "no comment", "exponents", "run together", "tabs"],
)
def test_however_the_file_was_written(read, changed):
    values = random_values()
    assert read(changed(values)) == read(hr_text(values))


def test_fields_that_fill_their_columns(read):
    values = 20000 + random_values().real
    assert matrix_of(read(hr_text(values)), K) == pytest.approx(bloch(values, K), abs=1e-8)


def test_an_element_is_shared_among_its_shifts(read, tmp_path):
    lines = ["## written with use_ws_distance=.true."]
    for R, (a, b) in itertools.product(OFFSETS, PAIRS):
        shifts = [(0, 0, 0)] + [(-3 * R[0], 0, 0)] * (R[0] != 0 and a != b)
        lines += [" ".join(map(str, line)) for line in [(*R, a + 1, b + 1), [len(shifts)], *shifts]]
    (tmp_path / "a_wsvec.dat").write_text("\n".join(lines))
    values = random_values()
    factors = (1 + np.exp(-3j * K[0] * np.array(OFFSETS)[:, 0])) / 2
    shared = np.where(np.eye(2), values, values * factors[:, None, None])
    assert matrix_of(read(hr_text(values)), K) == pytest.approx(bloch(shared, K), abs=1e-12)
    (tmp_path / "a_wsvec.dat").write_text("\n".join(lines[:-3]))
    with pytest.raises(InputError, match=r"a_wsvec\.dat is cut short: after line"):
        read(hr_text(values))


def test_rounding_is_made_hermitian_and_more_is_refused(read):
    values = random_values()
    values[0, 0, 1] += 1e-6
    matrix = matrix_of(read(hr_text(values)), K)
    assert matrix == pytest.approx(matrix.conj().T, abs=1e-14)
    values[0, 0, 1] += 1e-3
    with pytest.raises(InputError, match=r"line 8: the hoppings are not Hermitian.*line 111"):
        read(hr_text(values))


@pytest.mark.parametrize(
    ("damaged", "said"),
    [
        (lambda lines: lines[:50], "cut short: after line 50 it lacks 63 of its 108 elements"),
        (lambda lines: [*lines[:-1], lines[-1][:30]], "line 113.*Is the file cut short"),
        (lambda lines: lines[:3] + lines[4:], "line 5"),
        (lambda lines: [*lines, lines[-1]], "line 114.*should end"),
        (lambda lines: [*lines[:6], *lines[5:]], "line 7.*line 6 has this element already"),
        (lambda lines: [*lines[:9], lines[9][:37] + "*" * 12, *lines[10:]], "line 10"),
        (lambda lines: [], "cut short"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(read, damaged, said):
    with pytest.raises(InputError, match=said):
        read("\n".join(damaged(hr_text(random_values()).splitlines())))


@settings(max_examples=60)
@given(st.integers(0, 5500), st.integers(0, 60), st.text("-. 19dE\n*#", max_size=3))
def test_any_damage_gives_a_hermitian_model_or_an_error(tmp_path_factory, place, cut, inserted):
    text, path = hr_text(random_values()), tmp_path_factory.getbasetemp() / "damaged_hr.dat"
    path.write_text(text[:place] + inserted + text[place + cut :])
    try:
        job = read_job(None, keywords={"hoppings": path, "L": "2x2x2", "U": 1})
    except InputError as error:
        assert "line" in str(error)  # noqa: PT017 - an error is one of two right answers
        return
    if not any("leaves out" in note for note in job.notes):
        assert matrix_of(job, K) == pytest.approx(bloch(random_values(), K), abs=1e-4)


CHAIN = "a chain\n1\n3\n2 1 2\n-1 0 0 1 1 {0} 0\n0 0 0 1 1 0 0\n1 0 0 1 1 {0} 0\n"


def test_the_result_keeps_the_hoppings_and_the_cache_notices_a_change(tmp_path, capsys):
    (tmp_path / "job.toml").write_text('hoppings = "my file#1_hr.dat"\nL = 4\nU = 3')
    file, keys = tmp_path / "my file#1_hr.dat", {"output": tmp_path / "out.h5"}

    def energy(t):
        return pytest.approx(hpcclust.solve(L=4, U=3, t=t).energy, abs=1e-10)

    file.write_text(CHAIN.format(-2))
    assert hpcclust.run(tmp_path / "job.toml", **keys)[0].energy == energy(1)
    file.write_text(CHAIN.format(-3))
    assert hpcclust.run(tmp_path / "job.toml", **keys)[0].energy == energy(1.5)
    assert "has changed" in capsys.readouterr().err
    job = read_job(tmp_path / "job.toml")
    file.unlink()
    assert job_from_text(hpcclust.load(keys["output"]).job, command="run") == job


@pytest.mark.parametrize("key", ["t", "t2", "U1", "mass"])
def test_a_key_that_the_file_replaces_is_refused(tmp_path, key):
    (path := tmp_path / "a_hr.dat").write_text(CHAIN.format(-2))
    with pytest.raises(InputError, match=f"{key} has no meaning with hoppings"):
        read_job(None, [f"hoppings={path}", "L=4", "U=1", f"{key}=2"])


def test_clusters_and_run_take_the_same_axes_from_a_shaped_cluster(tmp_path):
    (path := tmp_path / "any_hr.dat").write_text(hr_text(random_values()))
    keys = {"hoppings": path, "L": 16, "Nc": "2x1"}
    shapes = hpcclust.clusters(**keys)
    assert set(shapes["cells"]) == {2}
    assert shapes[0].L == hpcclust.solve(**keys | {"Nc": "1x1"}, U=0).L


SPARSE = """two sites
2
3
1 1 1
-1 0 0 1 2 -0.5 0
0 0 0 1 2 -1 0
0 0 0 2 1 -1 0
1 0 0 2 1 -0.5 0
"""


def test_a_file_may_leave_out_its_zeros(tmp_path):
    (path := tmp_path / "a_hr.dat").write_text(SPARSE)
    assert hpcclust.solve(hoppings=path, L=3, U=4).energy == pytest.approx(-0.4496235532, abs=1e-10)


def test_zeros_that_are_left_out_keep_the_weights_and_shifts_in_step(read, tmp_path):
    values = random_values() * np.array([[0, 1], [1, 1]])
    lines = hr_text(values).splitlines()
    sparse = lines[:5] + [line for line in lines[5:] if line.split()[3:5] != ["1", "1"]]
    shifts = (f"{line[:25]}\n1\n0 0 0\n" for line in lines[5:])
    (tmp_path / "a_wsvec.dat").write_text("## shifts\n" + "".join(shifts))
    assert matrix_of(read("\n".join(sparse)), K) == pytest.approx(bloch(values, K), abs=1e-12)
    with pytest.raises(InputError, match="unclear which weight is whose"):
        read("\n".join(line for line in sparse if line.split()[:3] != ["0", "0", "0"]))


@pytest.mark.parametrize("zeros", [True, False])
def test_a_file_that_ends_after_any_line_is_refused(tmp_path, zeros):
    hop, nothing = np.array([[0, 0.5], [0, 0.2]]), np.zeros((2, 2))
    model = hermitian({(0, 0, 0): hop, (1, 0, 0): hop, (0, 1, 0): nothing, (2, 0, 0): nothing})
    whole = job_of(write_hr(tmp_path / "a_hr.dat", model)).points
    path = write_hr(tmp_path / "a_hr.dat", model, zeros=zeros)
    assert job_of(path).points == whole
    lines = path.read_text().splitlines()
    for count in range(len(lines)):
        path.write_text("\n".join(lines[:count]))
        with pytest.raises(InputError, match="cut short"):
            job_of(path)


def test_a_cut_between_two_conjugate_pairs_is_noticed(read):
    lines = ["0 0 0 1 1 3 0", "1 0 0 1 1 -1 0", "-1 0 0 1 1 -1 0"]
    with pytest.raises(InputError, match="cut short"):
        read("\n".join(["pairs", "1", "5", "1 1 1 1 1", *lines]))


def test_lines_in_the_order_of_the_orbitals(read):
    lines = hr_text(random_values()).splitlines()
    by_orbital = sorted(lines[5:], key=lambda line: line.split()[3:5])
    assert read("\n".join(lines[:5] + by_orbital)) == read("\n".join(lines))
    by_orbital[30], by_orbital[31] = by_orbital[31], by_orbital[30]
    with pytest.raises(InputError, match="must stand together"):
        read("\n".join(lines[:5] + by_orbital))


def test_shifts_that_wannier90_has_applied_are_left_aside(tmp_path):
    (path := tmp_path / "a_hr.dat").write_text(CHAIN.replace("2 1 2", "1 1 1").format(-1))
    alone = job_of(path)
    shifts = "-1 0 0 1 1\n1\n3 0 0\n0 0 0 1 1\n1\n0 0 0\n1 0 0 1 1\n1\n-3 0 0\n"
    header = "## written on  1Jan2026 at 12:00:00 with use_ws_distance=.true."
    (tmp_path / "a_wsvec.dat").write_text(f"{header}\n{shifts}")
    assert job_of(path).points != alone.points
    (tmp_path / "a_wsvec.dat").write_text(f"{header}  write_ndegen_applied=.true.\n{shifts}")
    assert job_of(path) == alone


@pytest.mark.parametrize(
    ("text", "win", "is_missed"),
    [
        (hr_text(random_values()), "", True),
        (hr_text(random_values()), "Use_WS_Distance : F", False),
        (CHAIN.format(-1), "", False),
        (SPARSE, "", False),
        (SPARSE, "mp_grid 3 1 1", True),
        (SPARSE, "use_ws_distance = .true.\nwrite_ndegen_applied = .true.", False),
    ],
    ids=range(6),
)
def test_a_file_that_needs_its_shifts_says_so(read, tmp_path, text, win, is_missed):
    if win:
        (tmp_path / "a.win").write_text(win)
    assert any("no _wsvec.dat" in note for note in read(text).notes) == is_missed
