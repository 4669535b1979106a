"""The terms of H on one lattice, and the operators to measure there, at given values of keys."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.atoms import amount_keys, atom_keys, between_orbitals
from hpcclust.jobfile.keys import Settings, naming
from hpcclust.jobfile.lattice import Lattice
from hpcclust.jobfile.operands import distances_on, pair_field
from hpcclust.jobfile.operator_text import OperatorText, read_operator
from hpcclust.model.cell import Cell
from hpcclust.model.definition import Model, with_added
from hpcclust.model.fermions import FermionOperator, Product, hermitian_parts, sum_of
from hpcclust.model.interaction import Interaction
from hpcclust.model.torus import Vector
from hpcclust.observables import OBSERVABLES
from hpcclust.observables.definition import Operands
from hpcclust.terms import TERMS

# The keys whose terms any lattice has.
_EVERYWHERE = tuple(name for name, term in TERMS.items() if term.operator)


def further_keys(settings: Settings, lattice: Lattice) -> set[str]:
    """The keys that have a meaning in this job, beyond those of the lattice's sites and bonds."""
    return {*_EVERYWHERE} | atom_keys(lattice.atoms) | written_keys(settings)


def written_keys(settings: Settings) -> set[str]:
    """The keys that the job's own operators have as coefficients."""
    texts = (
        settings.get("terms"),
        settings.get("pairing"),
        *dict(settings.get("operators", ())).values(),
    )
    return {key for text in texts if isinstance(text, OperatorText) for key in text.keys}


def terms_on(
    settings: Settings, lattice: Lattice, keys: Mapping[str, Any]
) -> tuple[Cell, Interaction]:
    """H's two parts at these values of the keys."""
    cell = lattice.cell(keys, keys["time_reversal"])
    interaction = Interaction(lattice.on_site(keys), lattice.between_sites(keys))
    added = [keys[name] * _built_in(name, lattice) for name in _EVERYWHERE if keys[name]]
    if lattice.atoms:
        added.append(between_orbitals(lattice, keys))
    if "terms" in settings:
        with naming("terms"):
            own = settings["terms"].on(lattice.axes, lattice.names, keys)
        added.append(_hermitian(own, lattice))
    return with_added(cell, interaction, sum_of(added)) if added else (cell, interaction)


def operands_on(
    settings: Settings, lattice: Lattice, model: Model, keys: Mapping[str, Any]
) -> Operands:
    """What the job's observables act on. Keys that none of them reads are left out."""
    operators = []
    for name, text in settings.get("operators", ()):
        with naming(f"operators {name}"):
            operators.append((name, text.on(lattice.axes, lattice.names, keys)))
    distances, pair = tuple[Vector, ...](), None
    for name in settings.get("observables", ()):
        if "distance" in OBSERVABLES[name].axes:
            with naming("distances"):
                sides = model.Nc.shape if model.open_ends else None
                distances = distances_on(lattice, settings.get("distances", ()), sides)
        if name.startswith("pair_"):
            with naming("pairing"):
                pair = pair_field(lattice, settings.get("pairing", "s"), keys)
    return _operands(lattice, tuple(operators), distances, pair)


def term_notes(settings: Settings, lattice: Lattice) -> Iterator[str]:
    """Notes for the user, where a coefficient may not be what was meant."""
    written = written_keys(settings)
    if unset := sorted(written - {"t", *settings}):
        yield f"the job's operators use {' and '.join(unset)}, which it leaves at 0"
    if unset := sorted(amount_keys(settings.get("atoms", ())) - {"t", *settings}):
        yield f"atoms uses {' and '.join(unset)}, which the job leaves at 0"
    own = lattice.keys | atom_keys(lattice.atoms) | {*_EVERYWHERE}
    of_terms = set(settings["terms"].keys) if "terms" in settings else set()
    if both := sorted((of_terms & own) - {"t", "U", "g1", "g2"}):
        yield f"{both[0]} also adds its own term to H. For a coefficient that doesn't, use g1 or g2"
    if "terms" in settings and any(settings.get("time_reversal", ())):
        yield "time_reversal leaves terms as they are written"


def check_U_prime(settings: Settings, lattice: Lattice) -> None:
    """Its default belongs to an atom, so as a coefficient it needs a value."""
    named = lattice.keys | amount_keys(lattice.atoms) | written_keys(settings)
    if "U_prime" in named and "U_prime" not in settings:
        raise InputError("U_prime is used as a coefficient, so give it a value")


@lru_cache(maxsize=64)
def _operands(
    lattice: Lattice,
    operators: tuple[tuple[str, FermionOperator], ...],
    distances: tuple[Vector, ...],
    pair: FermionOperator | None,
) -> Operands:
    """Cached, so that the models of a long scan share one."""
    atoms = tuple(atom.numbers for atom in lattice.atoms)
    atoms = atoms or tuple((a,) for a in range(len(lattice.sites)))
    return Operands(operators, distances, pair, atoms, lattice.has_geometry)


@lru_cache(maxsize=16)
def _built_in(name: str, lattice: Lattice) -> FermionOperator:
    """What a key of `TERMS` multiplies."""
    term, here = TERMS[name], (0,) * lattice.axes
    with naming(name):
        sites = [(here, a, a) for a in range(len(lattice.sites))]
        pairs = lattice.neighbours(term.shell) if term.shell else sites
    names, parts = tuple(map(str, range(len(lattice.sites)))), []
    for R, a, b in pairs:
        i, j = (f"[{','.join(map(str, cell))};{site}]" for cell, site in ((here, a), (R, b)))
        text = term.operator.replace("[i]", i).replace("[j]", j)
        parts.append(read_operator(text, 4).on(lattice.axes, names, {}))
    return sum_of(parts)


@lru_cache(maxsize=16)
def _hermitian(terms: FermionOperator, lattice: Lattice) -> FermionOperator:
    """The terms, Hermitian to the last bit. Refuses them if they are not so up to rounding."""
    hermitian, other = hermitian_parts(terms)
    if other:
        own = {product[:2] for product in terms.per_cell().products}
        product = max(other.products, key=lambda p: (p[:2] in own, abs(p.value)))
        problem = (
            "is its own adjoint, so it needs a real coefficient"
            if product.created == product.removed
            else 'has no adjoint of the conjugate strength. Add "+ h.c." after it'
        )
        raise InputError(f"terms is not Hermitian: {_spelled(product, lattice)} {problem}")
    return hermitian


def _spelled(product: Product, lattice: Lattice) -> str:
    words = []
    for name, places in (("cdag", product.created), ("c", product.removed[::-1])):
        for spin, R, site in places:
            where = f";{lattice.names[site]}" if len(lattice.sites) > 1 else ""
            words.append(f"{name}_{('up', 'down')[spin]}[{','.join(map(str, R))}{where}]")
    return " ".join(words) or "its constant"
