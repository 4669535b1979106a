import numpy as np
import pytest

import hpcclust
from hpcclust.errors import InputError
from hpcclust.report.compare import compare
from hpcclust.report.plot import draw, plot
from hpcclust.results import Results
from tests.helpers import needs, python
from tests.report.tables import row, scan, table

OMEGA = np.linspace(-5, 5, 11)


@pytest.fixture(autouse=True)
def _matplotlib():
    needs("matplotlib")


def plain(text):
    return text.replace("$", "").replace("_", "").replace("\\", "")


def curves(panel):
    """{label: (x, y)}; a lone curve without a label is under ""."""
    lines = [line for line in panel.lines if line.get_label() != "_nolegend_"]
    names = ["" if line.get_label()[0] == "_" else plain(line.get_label()) for line in lines]
    return {
        name: tuple(np.asarray(part).tolist() for part in line.get_data())
        for name, line in zip(names, lines, strict=True)
    }


def titles(figure):
    return [plain(panel.get_title()) for panel in figure.axes]


def cells(panel):
    """A map's x centres, y centres and values[x, y]."""
    (mesh,) = panel.collections
    corners = np.asarray(mesh.get_coordinates())
    x, y = corners[0, :, 0], corners[:, 0, 1]
    values = np.asarray(mesh.get_array()).reshape(len(y) - 1, -1).T
    return (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, values


def test_the_scanned_parameter_is_x_and_each_cluster_size_a_curve():
    run = scan(lambda U, Nc: {"energy": U + Nc / 8}, U=[8, 1, 4], Nc=[2, 4, 6, 8])
    figure = draw(run)
    (panel,) = figure.axes
    assert plain(panel.get_xlabel()) == "U"
    assert list(curves(panel)) == ["Nc = 2", "Nc = 4", "Nc = 6", "Nc = 8"]
    assert curves(panel)["Nc = 4"] == ([1, 4, 8], [1.5, 4.5, 8.5])
    assert plain(figure.get_suptitle()) == "L = 48, filling = 1"


@pytest.mark.parametrize(
    "options",
    [{}, {"x": "Nc"}, {"x": "L"}, {"curves": "U"}, {"panels": "Nc"}, {"curves": "filling,U"}],
    ids=str,
)
def test_every_row_is_drawn_once_and_no_curve_doubles_back(options):
    points = scan(L=[24, 48], Nc=[2, 4], U=[1, 2], V=[0, 1, 2], filling=[0.5, 1.0])
    run = Results(dict(point, energy=float(i)) for i, point in enumerate(points))
    drawn = [xy for panel in draw(run, **options).axes for xy in curves(panel).values()]
    assert sorted(energy for _, y in drawn for energy in y) == run.column("energy")
    assert all(len(x) > 1 and np.all(np.diff(x) > 0) for x, _ in drawn)


def test_further_parameters_become_panels():
    figure = draw(scan(Nc=[2, 4], V=[0, 1, 2], U=[1, 3]))
    assert titles(figure) == ["U = 1", "U = 3"]


def test_steps_are_curves_of_their_own():
    run = scan(Nc=[2, 4], step=[None, "1/48"], U=[1, 2])
    names = ["Nc = 2", "Nc = 2, step = 1", "Nc = 4", "Nc = 4, step = 1"]
    assert list(curves(draw(run).axes[0])) == names
    by_step = curves(draw(run, x="Nc", where={"U": "1"}).axes[0])
    assert by_step == {"step = L/Nc": ([2, 4], [-1, -1]), "step = 1": ([2, 4], [-1, -1])}


@pytest.mark.parametrize(
    "run",
    [
        table(*(row(L=L, Nc=L) for L in (4, 6, 8))),
        scan(L=[8, 16, 24], Nc=2, step="1/4"),
        table(row(L=48, Nc=2), row(L=48, Nc=4), row(L=120, Nc=10)),
    ],
)
def test_a_parameter_that_only_follows_another_does_not_split_the_curve(run):
    x = "Nc" if run[-1].Nc == 10 else None
    ((x, _),) = curves(draw(run, x=x).axes[0]).values()
    assert len(x) == 3


def test_filling_against_mu_whichever_was_given():
    by_mu = scan(lambda mu, given: {"filling": mu / 2}, mu=[2.0, 1.0], given="mu")
    by_filling = scan(lambda filling: {"mu": 2 * filling}, filling=[1.0, 0.5])
    for figure in (draw(by_mu), draw(by_filling, x="mu"), draw(by_filling, y="filling")):
        assert curves(figure.axes[0]) == {"": ([1, 2], [0.5, 1])}


def test_boxes_and_the_infinite_lattice_stand_in_order_of_size():
    boxes = draw(scan(L=(24, 24), Nc=[(12, 1), (2, 2), (4, 2)])).axes[0]
    assert [tick.get_text() for tick in boxes.get_xticklabels()] == ["2×2", "4×2", "12×1"]
    rings = draw(scan(L=["inf", 120, 48])).axes[0]
    assert [tick.get_text() for tick in rings.get_xticklabels()] == ["48", "120", "∞"]


def test_error_bars_come_from_the_error_column():
    panel = draw(scan(lambda U: {"energy_error": U / 4}, U=[1, 2])).axes[0]
    (bars,) = panel.collections
    assert [list(bar[:, 1]) for bar in bars.get_segments()] == [[-1.25, -0.75], [-1.5, -0.5]]


def test_a_comparison_shows_per_cent_and_marks_an_unconverged_reference():
    reference = scan(lambda U, **_: {"energy": -0.8, "converged": U == 1}, Nc=None, U=[1, 2])
    results = compare(scan(U=[1, 2]), reference).results
    drawn = curves(draw(results).axes[0])
    assert drawn[""][1] == pytest.approx([25, 25])
    assert drawn["not converged"][0] == [2]
    assert curves(draw(results, y="energy").axes[0])["reference"] == ([1, 2], [-0.8, -0.8])
    panel = draw(results, y="error", logy=True).axes[0]
    assert curves(panel)[""][1] == pytest.approx([0.2, 0.2])
    assert panel.get_ylabel().startswith("|")


def test_where_reads_values_as_a_job_does():
    run = scan(Nc=[2, 4, 6], filling=[1 / 3, 1.0], beta=["1/2", "1/4"], V=1, U=[1, 2])
    figure = draw(run, where={"Nc": "2, 6", "filling": "1/3", "beta": "0.5"})
    assert list(curves(figure.axes[0])) == ["Nc = 2", "Nc = 6"]
    assert plain(figure.get_suptitle()) == "L = 48, V = 1, beta = 1/2, filling = 0.333333"


def test_where_tells_tiny_values_apart_and_reads_angles():
    run = scan(t=1e-21, U=[0, 1e-21, 2e-21], twist=[0, np.pi / 3], filling=[0.5, 1])
    for U in ("0", "2e-21"):
        title = plain(hpcclust.plot(run, U=U, twist="pi/3").get_suptitle())
        assert f"twist = π/3, U = {U}" in title.replace("−", "-")


def test_a_reference_is_overlaid_under_its_name_wherever_it_has_the_point():
    exact = scan(lambda U, **_: {"energy": U, "mu": -U}, L="inf", Nc=None, U=[1, 2])
    run = scan(lambda **_: {"mu": 0.0}, U=[1, 2, 3], Nc=[2, 4])
    drawn = curves(hpcclust.plot(run, reference=exact, reference_label="Bethe").axes[0])
    assert (drawn["Bethe"], drawn["Nc = 2"][0]) == (([1, 2], [1, 2]), [1, 2, 3])
    assert curves(hpcclust.plot(run, y="mu", reference=exact).axes[0])["reference"][1] == [-1, -2]
    with pytest.raises(InputError, match="no point in common"):
        hpcclust.plot(run, reference=scan(U=[7]))


def test_limits_hold_in_every_panel_and_an_end_may_stay_open():
    figure = hpcclust.plot(scan(U=[1, 2, 3], V=[0, 1], Nc=[2, 4]), xlim=(0, 5), ylim=(-9, None))
    assert [(*panel.get_xlim(), panel.get_ylim()[0]) for panel in figure.axes] == [(0, 5, -9)] * 2
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_angles_are_spelt_as_fractions_of_pi():
    run = table(row(L=(4, 4), Nc=(2, 2), twist=(np.pi, 0.7), phi=-2 * np.pi / 3))
    title = plain(draw(run).get_suptitle())
    assert "twist = π×0.7," in title
    assert "phi = −2π/3," in title


@pytest.mark.parametrize("momenta", [[0, 0, 1], ["0x0", "0x0", "1x0"], [None] * 3])
def test_levels_are_not_joined(momenta):
    model = {name: row(L=4)[name] for name in ("L", "Nc", "step", "U", "beta")}
    levels = [{"up": 2, "down": 2, "momentum": k, "energy": i} for i, k in enumerate(momenta)]
    (panel,) = draw(Results(model | level for level in levels)).axes
    (line,) = panel.lines
    assert line.get_linestyle() == "None"
    assert list(line.get_ydata()) == [0, 1, 2]
    assert len(set(line.get_xdata())) == len(set(momenta))
    assert panel.get_ylabel() == "total energy"


def test_a_field_on_a_ring_stands_at_its_momenta():
    k = (2 * np.pi * np.arange(8) + 0.7) / 8
    run = table(row(L=8, twist=0.7, momentum_distribution=np.sin(k)))
    x, y = curves(draw(run).axes[0])[""]
    assert x == sorted(x)
    assert y == pytest.approx(np.sin(np.pi * np.array(x)))


def test_a_structure_factor_is_joined_only_where_the_interaction_acts():
    def drawn(**keys):
        return curves(draw(table(row(L=8, spin_structure=np.arange(8.0), **keys))).axes[0])

    assert drawn(Nc=4, U=4) == {
        "": ([-1, -0.5, 0, 0.5, 1], [4, 6, 0, 2, 4]),
        "q between clusters": ([-0.75, -0.25, 0.25, 0.75], [5, 7, 1, 3]),
    }
    for keys in ({"Nc": 4, "U": 0}, {"Nc": 8, "U": 4}, {"Nc": 2, "step": "1/8", "U": 4}):
        assert drawn(**keys) == {"": (list(np.linspace(-1, 1, 9)), [4, 5, 6, 7, 0, 1, 2, 3, 4])}


@pytest.mark.parametrize("shape", [(4, 6), (5, 3), (4, 6, 2)])
def test_a_field_on_a_box_is_a_map(shape):
    q = np.meshgrid(*(2 * np.pi * np.arange(side) / side for side in shape), indexing="ij")
    field = sum((axis + 1) * np.sin(k + 0.1 * (axis < 2)) for axis, k in enumerate(q))
    run = table(row(L=shape, Nc=shape, spin_structure=field, density=field))
    x, y, values = cells(draw(run, y="spin_structure").axes[0])
    assert values == pytest.approx(np.sin(np.pi * x + 0.1)[:, None] + 2 * np.sin(np.pi * y + 0.1))
    assert np.array_equal(
        cells(draw(run, y="density").axes[0])[2], field.reshape(*shape[:2], -1)[..., 0]
    )


@pytest.mark.parametrize(
    ("shape", "band"),
    [
        ((8,), {"−π": 2, "0": -2, "π": 2}),
        ((8, 4), {"Γ": -4, "X": 0, "M": 4}),
        ((4, 4, 4), {"Γ": -6, "X": -2, "M": 2, "R": 6}),
    ],
)
def test_the_spectral_function_follows_a_path_through_the_zone(shape, band):
    k = np.meshgrid(*(2 * np.pi * np.arange(side) / side for side in shape), indexing="ij")
    omega = np.linspace(-7, 7, 15)
    peaks = 1 / (1 + (omega + 2 * sum(map(np.cos, k))[..., None]) ** 2)
    panel = draw(table(row(L=shape, Nc=shape, spectral_function=peaks, omega=omega))).axes[0]
    x, y, values = cells(panel)
    corners = zip(panel.get_xticks(), panel.get_xticklabels(), strict=True)
    found = {name.get_text(): y[values[np.argmin(abs(x - at))].argmax()] for at, name in corners}
    assert found == pytest.approx(band)


def test_the_density_of_states_is_a_curve_on_a_box_too():
    fields = {"omega": OMEGA, "density_of_states": OMEGA**2}
    drawn = curves(draw(scan(lambda **_: fields, L=(4, 4), Nc=(2, 2), U=[1, 2])).axes[0])
    assert drawn["U = 2"] == (list(OMEGA), list(OMEGA**2))


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")]
)
def test_each_format_is_written_and_repeats_itself(tmp_path, suffix, start):
    paths = [tmp_path / f"{name}.{suffix}" for name in ("a", "b")]
    for path in paths:
        plot(scan(U=[1, 2]), path)
    assert paths[0].read_bytes().startswith(start)
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_a_title_is_not_read_as_mathematics(tmp_path):
    title = r"from $5 to $\nonsense{ 100%_x"
    plot(scan(U=[1, 2]), tmp_path / "a.svg", title=title)
    assert title in (tmp_path / "a.svg").read_text()


def test_matplotlib_is_left_as_it_was(tmp_path):
    script = """
import sys, pathlib, matplotlib
from hpcclust.report.plot import plot
from hpcclust.results import Results
matplotlib.rcParams["text.usetex"] = True
# Reading the backend would itself import pyplot.
settings = lambda: [matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"]
before = settings()
plot(Results([{"U": 1.0, "energy": 2.0}]), pathlib.Path("a.png"))
assert settings() == before and "matplotlib.pyplot" not in sys.modules
"""
    python("-c", script, cwd=tmp_path, env={"DISPLAY": ""})
    assert (tmp_path / "a.png").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "enrgy"}, "did you mean energy"),
        ({"y": "given"}, "holds text"),
        ({"y": "mu"}, "nothing to draw"),
        ({"y": "omega"}, "array"),
        ({"y": "energy,W"}, "no column"),
        ({"y": "energy", "x": "V", "logx": True, "where": {"U": "1"}}, "log axis"),
        ({"x": "U,V"}, "one column"),
        ({"y": "energy", "xlim": (1, 1)}, "two different"),
        ({"y": "energy", "xlim": (0, 1), "logx": True}, "positive"),
        ({"y": "energy", "reference_label": "exact"}, "no reference to name"),
        ({"x": "U", "y": "density"}, "own axis"),
        ({"curves": "density"}, "array"),
        ({"where": {"U": "50"}}, "no row to draw has U=50; U is 0.0, 1.0"),
        ({"where": {"U": "1/0"}}, "no row"),
        ({"y": "energy", "panels": "U"}, "50 panels.*U=VALUE"),
        ({"y": "density"}, "50 curves"),
    ],
    ids=str,
)
def test_bad_choices_are_named(options, message):
    fields = {"mu": None, "density": np.ones(48), "omega": OMEGA}
    with pytest.raises(InputError, match=message):
        draw(scan(lambda U: fields, U=list(range(50))), **options)


@pytest.mark.parametrize(("name", "message"), [("a.jpg", ".png"), ("no/a.png", "can't write")])
def test_a_bad_output_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        plot(table(row()), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_crowded_ticks_of_a_log_axis_go_without_names():
    (panel,) = draw(scan(L="inf", Nc=list(range(1, 13))), x="Nc", logx=True).axes
    names = {tick.get_text() for tick in panel.get_xticklabels()}
    assert names == {"", "1", "2", "3", "4", "5", "6", "8", "10", "12"}
