"""The terms of H on one lattice, and the operators to measure there, at given values of keys."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from hpcclust.errors import InputError
from hpcclust.jobfile.atoms import atom_keys, between_orbitals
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


def further_keys(settings: Settings, lattice: Lattice) -> set[str]:
    """The keys that have a meaning in this job, beyond those of the lattice's sites and bonds."""
    everywhere = {name for name, term in TERMS.items() if term.operator}
    return everywhere | atom_keys(lattice.atoms) | written_keys(settings)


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
    """H's two parts. `keys` has None for a key whose default follows from others."""
    numbers = _numbers(keys)
    cell = lattice.cell(numbers, keys["time_reversal"])
    interaction = Interaction(lattice.on_site(numbers), lattice.between_sites(numbers))
    added = (
        [between_orbitals(lattice, numbers | {"U_prime": keys["U_prime"]})] if lattice.atoms else []
    )
    added += [
        keys[n] * _built_in(n, lattice) for n, term in TERMS.items() if term.operator and keys[n]
    ]
    if "terms" in settings:
        with naming("terms"):
            own = settings["terms"].on(lattice.axes, lattice.names, numbers)
        added.append(_hermitian(own, lattice))
    return with_added(cell, interaction, sum_of(added)) if added else (cell, interaction)


def operands_on(
    settings: Settings, lattice: Lattice, model: Model, keys: Mapping[str, Any]
) -> Operands:
    """What the job's observables act on. Keys that none of them reads are left out."""
    observables, numbers, operators = settings.get("observables", ()), _numbers(keys), []
    for name, text in settings.get("operators", ()):
        with naming(f"operators {name}"):
            operators.append((name, text.on(lattice.axes, lattice.names, numbers)))
    distances, pair = tuple[Vector, ...](), None
    if any("distance" in OBSERVABLES[name].axes for name in observables):
        with naming("distances"):
            distances = distances_on(lattice, model, settings.get("distances", ()))
    if any(name.startswith("pair_") for name in observables):
        with naming("pairing"):
            pair = pair_field(lattice, settings.get("pairing", "s"), numbers)
    atoms = tuple(atom.numbers for atom in lattice.atoms)
    atoms = atoms or tuple((a,) for a in range(len(lattice.sites)))
    return Operands(tuple(operators), distances, pair, atoms, lattice.has_geometry)


def term_notes(settings: Settings, lattice: Lattice) -> Iterator[str]:
    """Notes for the user, where a coefficient may not be what was meant."""
    written = written_keys(settings)
    if unset := sorted(written - {"t", "U_prime", *settings}):
        yield f"the job's operators use {' and '.join(unset)}, which it leaves at 0"
    own = lattice.keys | {name for name, term in TERMS.items() if term.operator}
    if both := sorted((written & own) - {"t", "U"}):
        yield f"{both[0]} also adds its own term to H. For a coefficient that doesn't, use g1 or g2"


def _numbers(keys: Mapping[str, Any]) -> dict[str, Any]:
    U_prime = keys["U"] - 2 * keys["JH"] if keys["U_prime"] is None else keys["U_prime"]
    return {**keys, "U_prime": U_prime}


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


def _hermitian(terms: FermionOperator, lattice: Lattice) -> FermionOperator:
    """The terms, Hermitian to the last bit. Refuses them if they are not so up to rounding."""
    hermitian, other = hermitian_parts(terms)
    if other:
        own = {product[:2] for product in terms.per_cell().products}
        product = max(other.products, key=lambda p: (p[:2] in own, abs(p.value)))
        raise InputError(
            f"terms is not Hermitian: {_spelled(product, lattice)} has no adjoint of the conjugate "
            'strength. Add "+ h.c." after it'
        )
    return hermitian


def _spelled(product: Product, lattice: Lattice) -> str:
    words = []
    for name, places in (("cdag", product.created), ("c", product.removed[::-1])):
        for spin, R, site in places:
            where = f";{lattice.names[site]}" if len(lattice.sites) > 1 else ""
            words.append(f"{name}_{('up', 'down')[spin]}[{','.join(map(str, R))}{where}]")
    return " ".join(words) or "its constant"
