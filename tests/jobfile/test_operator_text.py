"""An operator's text means what it says, or is refused with the word that is wrong."""

import csv
import io
import re
import tomllib
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcclust
from hpcclust.errors import InputError
from hpcclust.files.formats import write_csv
from hpcclust.job import essential
from hpcclust.jobfile import job_from_text, job_settings, read_job
from hpcclust.jobfile.previews import free_models
from tests.jobfile.fock import annihilators, matrix

PAIRS = {"observables": "pair_correlation"}
HONEYCOMB = {"lattice": "honeycomb", "L": "2x2"}


def job(**keys):
    """The job, which must also read back from its text."""
    read = read_job(None, keywords={"L": 6, "U": 4} | keys)
    assert tomllib.loads(read.text)
    assert job_from_text(read.text, command="run") == read
    return read


def operator(text, **keys):
    return job(operators={"own": text}, **keys).points[0].operands.operators[0][1]


def model(**keys):
    return job(**keys).points[0].model


def literal_factors():
    factors = {}
    for R, (up, down) in enumerate(annihilators(2)):
        n_up, n_down, raising = up.T @ up, down.T @ down, up.T @ down
        own = {"n": n_up + n_down, "n_up": n_up, "n_down": n_down, "Sz": (n_up - n_down) / 2}
        own |= {"Sx": (raising + raising.T) / 2, "Sy": (raising - raising.T) / 2j}
        own |= {"c_up": up, "c_down": down, "cdag_up": up.T, "cdag_down": down.T}
        factors |= {f"{name}[{R}]": value for name, value in own.items()}
    return factors


FACTORS = literal_factors()
COEFFICIENTS = {"": 1, "2": 2, "1/4": 0.25, ".5e1 *": 5, "2j": 2j, "(1-2j)": 1 - 2j, "(-3)": -3}
COEFFICIENTS |= {"g1": 0.7, "2g1": 1.4, "g1 * U 3": 8.4}


def factors(pattern):
    return st.sampled_from([name for name in FACTORS if re.match(pattern, name)])


bodies = st.tuples(factors("[nS]")) | st.tuples(factors("cdag"), factors("c_"))
products = st.tuples(
    st.sampled_from("+-"),
    st.sampled_from(list(COEFFICIENTS)),
    st.lists(bodies, min_size=1, max_size=3).map(lambda own: sum(own, ())).flatmap(st.permutations),
    st.sampled_from([" ", "", "*", "\n  "]),
    st.sampled_from(["", "+ h.c.", "- H.c."]),
)


@settings(max_examples=80)
@given(st.lists(products, min_size=1, max_size=3))
def test_text_is_the_product_of_its_words_as_matrices(listed):
    text, settled, since = "0 g1 n[0]", 0, 0
    for sign, coefficient, words, joint, adjoint in listed:
        text += f" {sign} {coefficient} {joint.join(words)} {adjoint}"
        value = reduce(np.matmul, map(FACTORS.get, words)) * COEFFICIENTS[coefficient]
        since = since + int(f"{sign}1") * value
        if adjoint:
            settled, since = settled + since + int(f"{adjoint[0]}1") * since.conj().T, 0
    np.testing.assert_allclose(matrix(operator(text, g1=0.7), 2), settled + since, atol=1e-12)


WORDS = "n[0] Sz[1] Sx[0;A] cdag_up[0] c_up[1] c_down[-1] n[0,0] n[ ] ; h.c. + + - * ( ) 2 1j 1e99"
PIECES = [*WORDS.split(), "g1", "U_prime", *'/.,Uj#"\\−×π\0\ud800  \n']


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), st.integers(0, 2))
def test_any_text_gives_a_job_that_reads_back_or_a_short_error(text, which):
    key, value = [("terms", text), ("operators", {"own": text}), ("pairing", text)][which]
    try:
        read_job(None, keywords={"L": 6, "U": 4, key: value})
    except InputError as error:
        assert re.fullmatch(f"({key}|U_prime) .{{10,300}}", str(error))  # noqa: PT017
    else:
        job(**{key: value})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0.5 Sz[0] sz[1]", "'sz[1]' at letter 11, which is no operator. Did you mean Sz?"),
        ("n[0] Sz", "'Sz' at letter 6, which needs its place"),
        ("n[0] n[1", "'n[1' at letter 6"),
        ("n[0.5]", "needs a cell in whole numbers"),
        ("n[0,0]", "'n[0,0]', but a cell of this lattice is written as in n[0]"),
        ("n[0;B]", "'B' is no site"),
        ("n[5000]", "more than 1000 cells away"),
        ("J n[0]", "'J' at letter 1, which is no key"),
        ("i n[0]", "written 1j"),
        ("0,5 n[0]", "',5' at letter 2"),
        ("1/2j n[0]", "'1/2j' at letter 1"),
        ("1/0 n[0]", "'1/0' at letter 1, which divides by zero"),
        ("1e999 n[0]", "'1e999' at letter 1"),
        ("n[0] 2 n[1]", "Is + or - missing?"),
        ("2 3 n[0]", "a second number"),
        ("0.5 * -Sz[0]", "'*' at letter 5"),
        ("n[0] ** n[1]", "'*' at letter 6"),
        ("0.5 (n[0] + n[1])", "Multiply sums out"),
        ("0.3 + 0.1j cdag_up[0] c_up[1] + h.c.", "as (0.3+0.1j)"),
        ("n[0] +", "'+' at letter 6, which needs a product"),
        ("+ h.c.", "after a sum"),
        ("n[0] + h.c. + h.c.", "'h.c.' at letter 15"),
        ("n[0] + 2 h.c.", "stand by itself"),
        ("n[0]\a", "invisible character"),
        ("n[0] + c_up[0] c_down[0]", "number of particles by -2 in 'c_up[0] c_down[0]'"),
        ("n[0] n[1] n[2]", "6 c and c† in 'n[0] n[1] n[2]', and the limit is 4"),
        ("cdag_up[0] c_up[1]", "not Hermitian: cdag_up[0] c_up[1] has no adjoint"),
        ("1j n_up[0]", "needs a real coefficient"),
        ("1e100 U n[0]", "past the limit of 1e+100"),
        (["n[0]", "n[1]"], "must be one text"),
        pytest.param("n[0] " * 20_000, "100,000 letters", id="long"),
        pytest.param("n[0] " * 9000, "the limit is 4", id="high order"),
        pytest.param("+n[0]" * 2000, "limit of 1,000 products", id="many products"),
        pytest.param("U " * 20_000, "limit of 4 keys", id="many keys"),
        pytest.param("1" * 40_000 + "..", "at letter 1", id="many digits"),
    ],
)
def test_bad_terms_are_refused_with_the_word(text, said):
    with pytest.raises(InputError, match=f"^terms .*{re.escape(said)}"):
        job(terms=text)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"operators": "n[0]"}, "a table of up to 200 names"),
        ({"operators": {True: "n[0]"}}, "has the name True"),
        ({"operators": {"=cmd": "n[0]"}}, "use letters"),
        *(
            ({"operators": {n: "n[0]"}}, "choose another")
            for n in ("energy", "U", "a_error", "a_q")
        ),
        ({"operators": {"own": "n[0] Q[1]"}}, "operators own has 'Q[1]'"),
        ({"operators": {f"a{n}": "+n[0]" * 900 for n in range(200)}}, "900,000 letters"),
        ({"operators": {"own": "n[0,0]"}} | HONEYCOMB, "name one, as in n[0,0;A]"),
        ({"terms": "U_prime n[0] n[1]"}, "give it a value"),
        ({"g1": 1}, "nothing uses g1"),
        ({"distances": [1, 0], "L": "2x2"} | PAIRS, "as [[1, 0], [2, 1]] does"),
        ({"distances": [[1, [2]]]}, "distances must be a number"),
        ({"distances": range(10**12)}, "from 1 to 1000 cells"),
        ({"distances": [6], "boundary": "open"} | PAIRS, "between open ends"),
        ({"pairing": "p"}, "must be s, extended_s, d"),
        ({"pairing": "d"} | PAIRS, "no change of sign"),
        ({"pairing": "c_up[0] c_down[1] + h.c."}, "'h.c.' doesn't"),
        ({"pairing": [{"R": [1]}]}, "entry 1: needs f"),
        ({"pairing": [{"R": [1], "f": 0}]} | PAIRS, "add up to zero"),
        ({"pairing": [{"R": [1, 0], "f": 1}]} | PAIRS | HONEYCOMB, "needs from and to"),
    ],
)
def test_bad_operands_are_refused_by_key(keys, said):
    with pytest.raises(InputError, match=re.escape(said)):
        job(**keys)


def test_terms_can_spell_the_keys():
    hops = "-0.3 cdag_up[0] c_up[2] - 0.3 cdag_down[0] c_down[2] + h.c."
    text = f"{hops} + n_up[0] n_down[0] + 2 n[3] n[4]"
    assert model(terms=text) == model(t2=0.3, U=5, U1=2)
    exchange = " + ".join(f"0.4 S{a}[0,0] S{a}[{R}]" for a in "xyz" for R in ("1,0", "0,1"))
    assert model(L="4x4", terms=exchange) == model(L="4x4", J1=0.4)


def test_terms_need_be_hermitian_only_in_the_sum_over_cells():
    shifted = model(terms="cdag_up[0] c_up[1] + cdag_up[5] c_up[4]")
    assert shifted == model(terms="cdag_up[0] c_up[1] + h.c.")


def test_a_bond_with_spin_is_its_pauli_matrix():
    bonds = [{"R": [1]}, {"R": [1], "t": "g1", "phase": "pi/2", "spin": "y"}]
    written = model(terms="-0.3 cdag_up[0] c_down[1] + 0.3 cdag_down[0] c_up[1] + h.c.")
    keys = {"cell": {"vectors": [[1]], "bonds": bonds}, "g1": 0.3}
    assert model(**keys) == written
    (drawn,) = free_models(job_settings(None, ["L=6"], "run", keys)[0]).values()
    assert drawn.cell == written.cell


def test_a_site_goes_by_name_or_by_number_unless_that_is_ambiguous():
    assert operator("n[0,0;B]", **HONEYCOMB) == operator("n[0, 0; 1]", **HONEYCOMB)
    cell = {"vectors": [[1]], "sites": ["1", "20"], "bonds": [{"from": "1", "to": "20"}]}
    assert operator("n[0;20]", cell=cell).products[0].created[0].site == 1
    with pytest.raises(InputError, match="another's name"):
        operator("n[0;1]", cell=cell)


def test_each_way_to_write_a_d_wave_gives_the_same_pair():
    steps = {(1, 0): 0.5, (-1, 0): 0.5, (0, 1): -0.5, (0, -1): -0.5}
    table = [{"R": np.array(R), "f": np.float32(f)} for R, f in steps.items()]
    text = " ".join(
        f"{f / 2:+} c_down[{x},{y}] c_up[0,0] {-f / 2:+} c_up[{x},{y}] c_down[0,0]"
        for (x, y), f in steps.items()
    )
    jobs = (job(L="4x4", pairing=own, **PAIRS) for own in ("d", "D-wave", table, text))
    assert len({read.points[0].operands.pair for read in jobs}) == 1


@pytest.mark.parametrize(
    ("L", "given", "cells"),
    [
        (6, np.arange(1, 3), ((1,), (2,))),
        (6, range(2), ((0,), (1,))),
        ("4x4", np.array([[1, 0], [-1, 2]]), ((1, 0), (-1, 2))),
        ("4x4", ["1x0", (2, 1)], ((1, 0), (2, 1))),
        ("4x4", None, ((0, 0), (1, 0), (1, 1), (2, 0), (2, 1))),
    ],
)
def test_distances_as_python_has_them(L, given, cells):
    assert job(L=L, distances=given, **PAIRS).points[0].operands.distances == cells


def test_a_file_the_command_line_and_python_agree(tmp_path):
    text, own = "-0.2 Sz[0] Sz[1] + g1 n[0] n[2]", {"spins": "Sx[0] Sx[1]"}
    (path := tmp_path / "job.toml").write_text(
        'L = 6\nU = 4\ng1 = [1, 2]\nterms = """\n−0.2 Sz[0] Sz[1]\n + g1 n[0] n[2]"""\n'
        "[measure.operators]\nspins = Sx[0] Sx[1]  # without quotes\n"
    )
    words = ["L=6", "U=4", "g1=[1,2]", f"terms={text}", 'operators={spins="Sx[0] Sx[1]"}']
    expected = job(terms=np.str_(text), g1=np.array([1, 2]), operators=own)
    assert read_job(path) == read_job(None, words) == expected


def test_the_command_line_takes_operators_one_by_one():
    words = ["L=6", "U=4", "operators.a=n[0]", "operators.b=Sz[0]"]
    assert read_job(None, words) == job(operators={"a": "n[0]", "b": "Sz[0]"})
    with pytest.raises(InputError, match="given twice"):
        read_job(None, [*words, "operators.a=n[1]"])
    with pytest.raises(InputError, match="each text in quotes"):
        read_job(None, ["operators={a=n[0] n[1]}"])


def test_different_models_never_share_their_labels():
    changes = [{}, {"J1": 1}, {"atoms": [[0]]}, {"atoms": [[1]]}, {"atoms": [[0, 1]]}]
    changes += [{"atoms": [[0, 1]], key: [0, 1]} for key in ("JH", "U_prime")]
    changes += [{"atoms": [{"sites": [0, 1], key: "t2"}], "t2": [0, 1]} for key in ("JH", "shift")]
    changes += [
        {"terms": f"{key} n[0,0;A] n[2,0;A]", key: [0, 1]} for key in ("g1", "g2", "U_prime")
    ]
    changes += [{"terms": f"S{axis}[0,0;A]", "h": [0, 1]} for axis in "xyz"]
    models = {}
    for point in (point for keys in changes for point in job(**HONEYCOMB, **keys).points):
        labels = frozenset(essential(dict(point.labels)).items())
        assert models.setdefault(labels, point.model) == point.model


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"terms": "g1 n[0] n[1]"}, "use g1, which it leaves at 0"),
        ({"terms": "U1 Sz[0] Sz[1]", "U1": 1}, "U1 also adds its own term"),
        ({"distances": [1]}, "leaves aside distances"),
        ({"Nc": 2, "distances": [2]} | PAIRS, "more than half way round"),
    ],
)
def test_a_likely_slip_gets_a_note(keys, said):
    (note,) = job(**keys).notes
    assert said in note


def test_terms_stay_text_in_a_spreadsheet():
    write_csv(hpcclust.run(L=2, U=0, terms="-1 n[0]"), out := io.StringIO())
    (row,) = csv.DictReader(io.StringIO(out.getvalue()))
    assert "-1 n[0]" in row["terms"]
    assert row["terms"][0] not in "=+-@"
