"""Symmetries that a file's last digit breaks."""

import itertools

import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.jobfile import job_from_text, read_job
from hpcclust.model.cell_symmetry import cell_symmetries
from tests.jobfile.wannier_files import bands, hermitian, job_of, write_hr

CUBE = [
    np.diag(signs)[list(order)]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1, -1), repeat=3)
]
SIXTH = np.array([[0, -1, 0], [1, 1, 0], [0, 0, 1]])


def square(tx, ty):
    return hermitian({(1, 0, 0): np.array([[-tx]]), (0, 1, 0): np.array([[-ty]])})


def p_orbitals(rng, basis):
    """Three orbitals that turn as x, y and z do, on a cubic lattice with these cell vectors."""
    model, inverse = {}, np.linalg.inv(basis)
    for R in [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 1, 1)]:
        h = rng.normal(size=(3, 3)) / 20
        for turn in CUBE:
            moved = tuple(np.rint(inverse @ turn @ basis @ R).astype(int).tolist())
            model[moved] = model.get(moved, 0) + turn @ h @ turn.T
    return hermitian(model), [(inverse @ turn @ basis).T for turn in CUBE]


def haldane(rng):
    first, second = rng.uniform(0.5, 1), rng.normal() / 5 * np.exp(1j * rng.normal())
    model = {R: np.array([[0, first], [0, 0j]]) for R in [(0, 0, 0), (-1, 0, 0), (0, -1, 0)]}
    for R in [(1, 0, 0), (-1, 1, 0), (0, -1, 0)]:
        model[R] = model.get(R, 0) + np.diag([second, second.conjugate()])
    return hermitian(model), [np.linalg.matrix_power(SIXTH, n).T for n in range(6)]


def kramers(rng):
    """Two orbitals with spin, and no symmetry but time reversal."""
    flip, model = np.kron(np.eye(2), [[0, 1], [-1, 0]]), {}
    for R in [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]:
        h = (rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))) / 4
        model[R] = h + flip @ h.conj() @ flip.T
    return hermitian(model), [-np.eye(3)]


MODELS = {
    "cubic": lambda rng: p_orbitals(rng, np.eye(3)),
    "body-centred": lambda rng: p_orbitals(rng, 1 - 2 * np.eye(3)),
    "skewed cell": lambda rng: p_orbitals(rng, np.array([[1, 2, -1], [0, 1, 3], [0, 0, 1]])),
    "haldane": haldane,
    "kramers": kramers,
}


def disguised(model, rng):
    """The same bands, with each orbital in another cell and with another phase."""
    size = len(next(iter(model.values())))
    cells, phases = rng.integers(-1, 2, (size, 3)), np.exp(1j * rng.normal(size=size))
    moved = {}
    for (R, h), (a, b) in itertools.product(model.items(), np.ndindex(size, size)):
        matrix = moved.setdefault(tuple(R + cells[b] - cells[a]), np.zeros((size, size), complex))
        matrix[a, b] = h[a, b] * phases[b] / phases[a]
    return moved


def read_bands(job, k):
    model = job.points[0].model
    return np.linalg.eigvalsh(model.cell.bloch(np.array(k))[0]) * model.unit


@pytest.mark.parametrize(
    ("name", "seed"),
    [("cubic", 0), ("body-centred", 2), ("skewed cell", 0), ("haldane", 2), ("kramers", 2)],
)
def test_the_bands_get_their_symmetry_back(tmp_path, name, seed):
    rng = np.random.default_rng(seed)
    model, turns = MODELS[name](rng)
    model = disguised(model, rng) if seed else model
    noise = hermitian({R: rng.uniform(-2e-7, 2e-7, h.shape) * (h != 0) for R, h in model.items()})
    if not seed:  # equal numbers round alike, so put them on the edge between two digits
        model = {R: h.round(6) + 5e-7 * np.sign(h.real.round(6)) for R, h in model.items()}
    path = write_hr(tmp_path / "a_hr.dat", {R: h + noise[R] for R, h in model.items()})
    k = rng.normal(size=3)

    def spread(job):
        return max(abs(read_bands(job, turn @ k) - read_bands(job, k)).max() for turn in turns)

    assert spread(job_of(path, symmetrize=False)) > 1e-8
    assert spread(job := job_of(path)) < 1e-12
    assert read_bands(job, k) == pytest.approx(bands(model, k), abs=3e-5)
    assert job_from_text(job.text, command="run") == job


def e_g():
    """The two e_g orbitals of a cubic crystal, whose hoppings have a factor √3."""
    lobes = [np.array([np.cos(angle), np.sin(angle)]) for angle in np.arange(3) * 2 * np.pi / 3]
    offsets = map(tuple, np.eye(3, dtype=int).tolist())
    return hermitian({R: -0.7 * np.outer(v, v) for R, v in zip(offsets, lobes, strict=True)}), CUBE


def rashba_honeycomb():
    model, angles = {}, 0.3 + np.arange(3) * 2 * np.pi / 3
    for R, angle in zip([(0, 0, 0), (-1, 0, 0), (0, -1, 0)], angles, strict=True):
        spin = np.array([[-1, 0.37 * np.exp(-1j * angle)], [-0.37 * np.exp(1j * angle), -1]])
        model[R] = np.kron(np.eye(2, k=1), spin)
    return hermitian(model), [np.linalg.matrix_power(SIXTH, n).T for n in range(6)]


def e_g_spinors():
    model, turns = e_g()
    return {R: np.kron(h, np.eye(2)) for R, h in model.items()}, turns


@pytest.mark.parametrize("build", [e_g, rashba_honeycomb, e_g_spinors])
def test_a_symmetry_that_mixes_orbitals_is_restored_too(tmp_path, build):
    (model, turns), k = build(), np.array([0.3, -1.1, 2.0])
    path = write_hr(tmp_path / "a_hr.dat", model)
    rounded, restored = job_of(path, symmetrize=False), job_of(path)
    before, after = (
        np.ptp([read_bands(job, turn @ k) for turn in turns], axis=0).max()
        for job in (rounded, restored)
    )
    assert after < 1e-13 < 1e-8 < before
    assert read_bands(restored, k) == pytest.approx(bands(model, k), abs=1e-5)
    kept, had = (len(cell_symmetries(job.points[0].model.cell)) for job in (restored, rounded))
    assert kept >= had


def test_equal_orbitals_become_degenerate_and_noise_between_them_goes(tmp_path):
    hop = np.diag([-0.43, -0.430001, -0.43]) + 1e-6 * np.eye(3, k=1) + 1e-6j * np.eye(3, k=-1)
    job = job_of(write_hr(tmp_path / "a_hr.dat", hermitian({(1, 0, 0): hop})))
    assert len({bond.value for bond in job.points[0].model.cell.up}) == 1


def test_observables_keep_the_symmetry_and_old_work_is_not_reused(tmp_path, capsys):
    path = write_hr(tmp_path / "a_hr.dat", square(0.43, 0.430001))
    keys = {"L": "3x3", "U": 2, "particles": 3, "observables": "momentum_distribution"}
    broken = hpcclust.run(hoppings=path, symmetrize=False, output=tmp_path / "a.h5", **keys)
    assert abs(np.subtract(*broken[0].momentum_distribution[[0, 1], [1, 0]])) > 0.4
    restored = hpcclust.run(hoppings=path, output=tmp_path / "a.h5", **keys)[0]
    exact = hpcclust.solve(t=0.4300005, **keys).momentum_distribution
    assert restored.momentum_distribution == pytest.approx(exact, abs=1e-8)
    assert "restored by changing hoppings by up to 5.0e-07" in capsys.readouterr().err
    # A stored job is never symmetrized afterwards.
    (tmp_path / "job.toml").write_text(broken.job)
    assert read_job(tmp_path / "job.toml").points[0].parameters()["checksum"] == broken[0].checksum
    with pytest.raises(InputError, match="symmetrize can't change"):
        read_job(tmp_path / "job.toml", ["symmetrize=true"])


@pytest.mark.parametrize(
    ("ty", "number", "is_near"),
    [
        (0.43001, " {:.6f}", True),
        (0.430001, " {:.10f}", True),
        (0.4300001, " {:.7E}", True),
        (0.44, " {:g}", False),
    ],
)
def test_a_difference_beyond_the_rounding_is_kept(tmp_path, ty, number, is_near):
    path = write_hr(tmp_path / "a_hr.dat", square(0.43, ty), number.format)
    job = job_of(path)
    assert job.points == job_of(path, symmetrize=False).points
    assert any("symmetrize = 0.0004 restores it" in note for note in job.notes) == is_near
    assert (job_of(path, symmetrize=0.0004).points != job.points) == is_near


def test_the_checksum_ignores_the_last_bits_of_an_average_and_nothing_else(tmp_path):
    def checksum(text):
        return job_from_text(text, command="run").points[0].parameters()["checksum"]

    text = job_of(write_hr(tmp_path / "a_hr.dat", square(0.43, 0.430001))).text
    mean = text.split()[-3]
    assert checksum(text.replace(mean, repr(float(mean) + 2e-16))) == checksum(text)
    assert checksum(text.replace(mean, "-0.430001")) != checksum(text)
    other = job_of(write_hr(tmp_path / "a_hr.dat", square(0.430001, 0.43)))
    assert checksum(other.text) != checksum(text)


def test_hoppings_as_small_as_the_last_digit_are_kept(tmp_path):
    path = write_hr(tmp_path / "a_hr.dat", square(2e-6, 3e-6))
    assert job_of(path) == job_of(path, symmetrize=False)
