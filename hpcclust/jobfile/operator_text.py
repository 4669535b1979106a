"""The text of an operator, such as "0.4 n_down[0] cdag_up[0] c_up[1] + h.c.".

It is parsed, never evaluated, and without a lattice. `OperatorText.on` then puts it on one.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce
from operator import mul
from typing import Any, NamedTuple, NoReturn

from hpcclust.jobfile.values import BadValue, nearest, plain, real, shortened, shown
from hpcclust.model import fermions
from hpcclust.model.fermions import DOWN, ONE, UP, FermionOperator, Place, sum_of
from hpcclust.model.torus import Vector
from hpcclust.terms import TERMS

_MOST_LETTERS, _MOST_PRODUCTS, _FARTHEST = 50_000, 1000, 1000


class _Kind(NamedTuple):
    """How many c† and c a factor has, and what makes it from a cell and a site."""

    created: int
    removed: int
    make: Callable[[Vector, int], FermionOperator]


def _ladder(spin: int, adds: bool) -> _Kind:
    return _Kind(adds, not adds, lambda R, site: fermions.ladder(Place(spin, R, site), adds=adds))


_FACTORS = {
    "cdag_up": _ladder(UP, True),
    "cdag_down": _ladder(DOWN, True),
    "c_up": _ladder(UP, False),
    "c_down": _ladder(DOWN, False),
    "n": _Kind(1, 1, fermions.density),
    "n_up": _Kind(1, 1, partial(fermions.density, weights=(1, 0))),
    "n_down": _Kind(1, 1, partial(fermions.density, weights=(0, 1))),
    **{f"S{axis}": _Kind(1, 1, partial(fermions.spin, axis)) for axis in "xyz"},
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<adjoint> [hH]\.\ ?[cC]\b\.? )
    | (?P<factor> [A-Za-z_]\w* ) \s* \[ (?P<place> [^\[\]]* ) \]
    | (?P<number> {_NUMBER} (?:/{_NUMBER})? ) (?P<imaginary> j )? (?![.0-9])
    | \( \s* (?P<complex> [+-]?{_NUMBER} \s* [+-] \s* {_NUMBER}j ) \s* \)
    | (?P<key> [A-Za-z_]\w* ) (?! \s*\[ | \w )
    | (?P<sign> [+-] ) | (?P<times> \* ) | (?P<other> \S+ )
    )""",
    re.VERBOSE | re.ASCII,
)
_PLACE = re.compile(
    r"\s*([+-]?[0-9]{1,9}(?:\s*,\s*[+-]?[0-9]{1,9})*)\s*(?:;\s*(\S.*?)\s*)?", re.DOTALL
)


class _Factor(NamedTuple):
    word: str  # as it was written
    kind: _Kind
    R: Vector
    site: str | None


@dataclass
class _Product:
    """If `adjoint`, it stands for "h.c.", and `number` is its sign."""

    number: complex = 1
    keys: tuple[str, ...] = ()
    factors: list[_Factor] = field(default_factory=list)
    adjoint: bool = False
    words: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class OperatorText:
    """An operator as it was written. Two are equal if their texts are."""

    text: str
    products: Sequence[_Product] = field(compare=False, repr=False)

    @property
    def keys(self) -> set[str]:
        """The job keys that it has as coefficients."""
        return {key for product in self.products for key in product.keys}

    def on(self, axes: int, names: tuple[str, ...], keys: Mapping[str, float]) -> FermionOperator:
        """The operator on a lattice whose cell has sites of these `names`, at these keys."""
        parts = _by_keys(self, axes, names).items()
        return sum_of(math.prod(keys[key] for key in own) * part for own, part in parts)


def read_operator(raw: Any, most_ladders: int, removes: int = 0) -> OperatorText:
    """Raises BadValue unless each product has at most so many c and c†, and `removes` more c."""
    if not isinstance(raw, str) or not raw.strip():
        raise BadValue(f'must be one text, such as "0.5 Sz[0] Sz[1]", not {shown(raw)}')
    if len(raw) > _MOST_LETTERS:
        raise BadValue(f"has {len(raw):,} letters, and the limit is {_MOST_LETTERS:,}")
    text = " ".join(plain(raw).split())
    products = list(_products(text))
    if len(products) > _MOST_PRODUCTS:
        raise BadValue(f"has {len(products):,} products, and the limit is {_MOST_PRODUCTS:,}")
    for product in products:
        created = sum(factor.kind.created for factor in product.factors)
        removed = sum(factor.kind.removed for factor in product.factors)
        words = repr(shortened(" ".join(product.words)))
        if created + removed > most_ladders:
            raise BadValue(
                f"has {created + removed} c and c† in {words}, and the limit is {most_ladders}. "
                "Each n and S counts as two"
            )
        if removed - created != removes and not (product.adjoint and not removes):
            need = f"must remove {removes} particles" if removes else "must not change their number"
            raise BadValue(
                f"changes the number of particles by {created - removed} in {words}, and {need}"
            )
    return OperatorText(text, products)


def site_number(site: str, names: Sequence[str]) -> int:
    """The site that a name, or a number from 0, stands for."""
    number = int(site) if re.fullmatch("[0-9]{1,9}", site) else None
    if site in names and number not in (None, names.index(site)):
        raise BadValue(
            f"{site} is the name of site number {names.index(site)}: use letters for names"
        )
    if site in names or (number is not None and number < len(names)):
        return names.index(site) if number is None else number
    raise BadValue(
        f"{shortened(site)!r} is no site of the cell. Its sites are {', '.join(names[:12])}, or "
        f"their numbers from 0 to {len(names) - 1}"
    )


def _products(text: str) -> Iterator[_Product]:
    product, is_open = _Product(), True
    for token in _TOKEN.finditer(text):
        word = token[0].strip()
        if token["sign"]:
            if product.words:
                yield product
                product = _Product()
            product.number *= -1 if word == "-" else 1
            is_open = False
            continue
        if product.adjoint or (token["adjoint"] and (product.words or is_open)):
            _refuse(
                token,
                'must stand by itself after a sum, as in "… + h.c."'
                if token["adjoint"]
                else "needs + or - before it",
            )
        if not token["times"]:
            _extend(product, token)
            product.words.append(word)
    if not product.words:
        raise BadValue(
            f"ends with a sign, after which a product is missing: {shortened(text[-30:])!r}"
        )
    yield product


def _extend(product: _Product, token: re.Match[str]) -> None:
    """Multiply the product by one more word."""
    if token["adjoint"]:
        product.adjoint = True
    elif token["factor"]:
        product.factors.append(_factor(token))
    elif token["other"]:
        _refuse(token, "can't be read. A factor is a name and a place, such as Sz[1,0]")
    elif token["key"] in _FACTORS:
        _refuse(token, f"needs its place, as in {token['key']}[0]")
    elif token["key"] and token["key"] not in TERMS:
        _refuse(token, f"is no key that can be a coefficient. Those are {', '.join(TERMS)}")
    elif product.factors:
        _refuse(token, "is a coefficient, so it goes before the factors. Is + or - missing?")
    elif token["key"]:
        product.keys += (token["key"],)
    elif any(word[0] in "0123456789.(" for word in product.words):
        _refuse(token, "is a second number in one product. Is + or - missing?")
    else:
        try:
            number = (
                complex(token["complex"].replace(" ", ""))
                if token["complex"]
                else real(token["number"])
            )
            product.number *= complex(real(number.real), real(number.imag))
        except BadValue as error:
            _refuse(token, str(error))
        product.number *= 1j if token["imaginary"] else 1


def _factor(token: re.Match[str]) -> _Factor:
    if token["factor"] not in _FACTORS:
        guess = nearest(token["factor"], _FACTORS)
        hint = f"Did you mean {guess}?" if guess else f"The names are {', '.join(_FACTORS)}"
        _refuse(token, f"is no operator. {hint}")
    if not (place := _PLACE.fullmatch(token["place"])):
        _refuse(token, "needs a cell in whole numbers, as in [1,0], or with a site, [1,0;2]")
    R = tuple(map(int, place[1].split(",")))
    if max(map(abs, R)) > _FARTHEST:
        _refuse(token, f"is more than {_FARTHEST} cells away")
    return _Factor(token[0].strip(), _FACTORS[token["factor"]], R, place[2])


def _refuse(token: re.Match[str], problem: str) -> NoReturn:
    word = token[0].strip()
    column = token.end() - len(word) + 1
    raise BadValue(f"has {shortened(word)!r} at letter {column}, which {problem}")


@lru_cache(maxsize=256)
def _by_keys(
    written: OperatorText, axes: int, names: tuple[str, ...]
) -> dict[tuple[str, ...], FermionOperator]:
    """The operator's parts, under the keys that multiply each."""
    terms: list[tuple[tuple[str, ...], FermionOperator]] = []
    since = 0
    for product in written.products:
        if product.adjoint:
            terms += [(keys, product.number * term.adjoint()) for keys, term in terms[since:]]
            since = len(terms)
        else:
            factors = (_placed(factor, axes, names) for factor in product.factors)
            terms.append((product.keys, product.number * reduce(mul, factors, ONE)))
    return {keys: sum_of(t for k, t in terms if k == keys) for keys in dict(terms)}


def _placed(factor: _Factor, axes: int, names: tuple[str, ...]) -> FermionOperator:
    name, origin = factor.word.partition("[")[0], ",".join("0" * axes)
    try:
        if len(factor.R) != axes:
            raise BadValue(
                f"the lattice has {axes} axes, so a cell is written as in {name}[{origin}]"
            )
        if factor.site is None and len(names) > 1:
            raise BadValue(
                f"the cell has several sites, so name one, as in {name}[{origin};{names[0]}]"
            )
        return factor.kind.make(factor.R, site_number(factor.site or "0", names))
    except BadValue as error:
        raise BadValue(f"has {shortened(factor.word)!r}, but {error}") from None
