"""The text of an operator, such as "0.4 n_down[0] cdag_up[0] c_up[1] + h.c.".

It is parsed, never evaluated, and without a lattice. `OperatorText.on` then puts it on one.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial, reduce
from operator import mul
from typing import Any, NamedTuple, NoReturn

from hpcclust.grouping import grouped
from hpcclust.jobfile.values import LARGEST_REAL, BadValue, nearest, plain, real, shortened, shown
from hpcclust.model import fermions
from hpcclust.model.fermions import DOWN, ONE, UP, FermionOperator, Place, sum_of
from hpcclust.model.torus import Vector
from hpcclust.terms import TERMS

MOST_LETTERS, _MOST_PRODUCTS, _MOST_KEYS, _FARTHEST = 50_000, 1000, 4, 1000


class _Kind(NamedTuple):
    """How many c† and c a factor has, and what makes it from a cell and a site."""

    created: int
    removed: int
    make: Callable[[Vector, int], FermionOperator]


def _ladder(spin: int, adds: bool) -> _Kind:
    return _Kind(adds, not adds, partial(_ladder_at, spin, adds))  # not a lambda: jobs are pickled


def _ladder_at(spin: int, adds: bool, R: Vector, site: int) -> FermionOperator:
    return fermions.ladder(Place(spin, R, site), adds=adds)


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
_NUMBER = r"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<adjoint> [hH]\.\ ?[cC]\b\.? )
    | (?P<factor> [A-Za-z_]\w* ) \s* \[ (?P<place> [^\[\]]* ) \]
    | (?P<number> {_NUMBER} (?: j | /{_NUMBER} )?+ (?! [./0-9j] )
        | \( \s* [+-]?{_NUMBER} (?: j | /{_NUMBER} | \s* [+-] \s* {_NUMBER}j )? \s* \) )
    | (?P<key> [A-Za-z_]\w* ) (?! \s*\[ | \w )
    | (?P<sign> [+-] ) | (?P<times> \* ) | (?P<other> \S+ )
    )""",
    re.VERBOSE | re.ASCII,
)
_PLACE = re.compile(
    r"\s*([+-]?[0-9]{1,9}(?:\s*,\s*[+-]?[0-9]{1,9})*)\s*(?:;\s*(\S.*?)\s*)?", re.DOTALL
)
_Token = re.Match[str]
_KEY_HINTS = {
    **dict.fromkeys(("i", "j"), "is no key. The imaginary unit is written 1j"),
    **dict.fromkeys(("hc", "cc"), 'is no key. The adjoint is written "+ h.c."'),
}


class _Factor(NamedTuple):
    word: str  # as it was written
    kind: _Kind
    R: Vector
    site: str | None


class _Product(NamedTuple):
    """number × keys × factors. If it is "h.c.", then `number` is its sign."""

    words: str
    number: complex
    keys: tuple[str, ...] = ()
    factors: tuple[_Factor, ...] = ()
    is_adjoint: bool = False


@dataclass(frozen=True)
class OperatorText:
    """An operator as it was written. Two are equal if their texts are."""

    text: str
    products: Sequence[_Product] = field(compare=False, repr=False)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """The job keys that it has as coefficients."""
        return tuple(sorted({key for product in self.products for key in product.keys}))

    def on(self, axes: int, names: tuple[str, ...], keys: Mapping[str, float]) -> FermionOperator:
        """The operator on a lattice whose cell has sites of these `names`, at these keys."""
        return _at_values(self, axes, names, tuple(keys[key] for key in self.keys))


def read_operator(raw: Any, most_ladders: int, removes: int = 0) -> OperatorText:
    """Raises BadValue unless each product has at most so many c and c†, and `removes` more c."""
    if not isinstance(raw, str) or not plain(raw).strip():
        raise BadValue(f'must be one text, such as "0.5 Sz[0] Sz[1]", not {shown(raw)}')
    if len(raw) > MOST_LETTERS:
        raise BadValue(f"has {len(raw):,} letters, and the limit is {MOST_LETTERS:,}")
    text = " ".join(plain(raw).split())
    if not text.isprintable():
        letter = next(letter for letter in text if not letter.isprintable())
        raise BadValue(f"has the invisible character {letter!a} at letter {text.index(letter) + 1}")
    products = tuple(itertools.islice(_products(text), _MOST_PRODUCTS + 1))
    if len(products) > _MOST_PRODUCTS:
        raise BadValue(f"has more than the limit of {_MOST_PRODUCTS:,} products")
    for product in products:
        _check_ladders(product, most_ladders, removes)
    return OperatorText(text, products)


def site_number(site: str, names: Sequence[str]) -> int:
    """The site that a name, or a number from 0, stands for."""
    meanings = {n for n, name in enumerate(names) if site in (name, str(n))}
    if len(meanings) > 1:
        raise BadValue(
            f"{site} is one site's number, counted from 0, and another's name. "
            "Use letters for names"
        )
    if not meanings:
        numbers = f", numbered from 0 to {len(names) - 1}" if len(names) > 1 else ", or 0"
        known = ", ".join(names[:12])
        raise BadValue(f"{shortened(site)!r} is no site of the cell, which has {known}{numbers}")
    return meanings.pop()


def _check_ladders(product: _Product, most: int, removes: int) -> None:
    created = sum(factor.kind.created for factor in product.factors)
    removed = sum(factor.kind.removed for factor in product.factors)
    words = repr(shortened(product.words))
    if created + removed > most:
        raise BadValue(
            f"has {created + removed} c and c† in {words}, and the limit is {most}. "
            "Each n and S counts as two"
        )
    if removes and removed - created != removes:
        raise BadValue(f"must remove {removes} particles in each product, and {words} doesn't")
    if not removes and removed != created:
        raise BadValue(
            f"changes the number of particles by {created - removed:+} in {words}. "
            "Each product needs as many c as c†"
        )


def _products(text: str) -> Iterator[_Product]:
    last = None
    for sign, tokens in _between_signs(text):
        product = _adjoint(sign, tokens, last) or _product(sign, tokens)
        is_after_number = last and not (last.factors or last.keys or last.is_adjoint)
        if is_after_number and product.number.imag and product.factors:
            _refuse(tokens[0], "follows a lone number. Write a complex coefficient as (0.3+0.1j)")
        yield (last := product)


def _between_signs(text: str) -> Iterator[tuple[int, list[_Token]]]:
    """The sign and the words of each product, without any * between them."""
    sign, words = 1, list[_Token]()
    tokens = list(_TOKEN.finditer(text))
    for token, following in itertools.zip_longest(tokens, tokens[1:]):
        if token["times"]:
            if not words or following is None or following["times"] or following["sign"]:
                _refuse(token, "must stand between two factors. A sign goes before its product")
        elif not token["sign"]:
            words.append(token)
        elif following is None:
            _refuse(token, "needs a product after it")
        else:
            if words:
                yield sign, words
                sign, words = 1, []
            sign *= -1 if token["sign"] == "-" else 1
    yield sign, words


def _adjoint(sign: int, tokens: Sequence[_Token], last: _Product | None) -> _Product | None:
    """The product that stands for "h.c.", or None if these words are another."""
    if not (token := next((token for token in tokens if token["adjoint"]), None)):
        return None
    if len(tokens) > 1 or last is None or last.is_adjoint:
        _refuse(token, 'must stand by itself after a sum, as in "… + h.c."')
    return _Product(token["adjoint"], sign, is_adjoint=True)


def _product(sign: int, tokens: Sequence[_Token]) -> _Product:
    numbers, keys, factors = list[complex](), list[str](), list[_Factor]()
    for token in tokens:
        if token["factor"]:
            factors.append(_factor(token))
        elif problem := _problem(token):
            _refuse(token, problem)
        elif factors:
            _refuse(token, "is a coefficient, so it goes before the factors. Is + or - missing?")
        elif token["number"] and numbers:
            _refuse(token, "is a second number in one product. Is + or - missing?")
        elif token["number"]:
            numbers.append(_number(token))
        elif len(keys) == _MOST_KEYS:
            _refuse(token, f"is past the limit of {_MOST_KEYS} keys in one product")
        else:
            keys.append(token["key"])
    words = " ".join(token[0].strip() for token in tokens)
    return _Product(words, sign * math.prod(numbers), tuple(keys), tuple(factors))


def _problem(token: _Token) -> str | None:
    """What is wrong with a word that is no factor, unless it is a coefficient."""
    key, other = token["key"], token["other"] or ""
    if key in _FACTORS:
        return f"needs its place, as in {key}[0]"
    if key and key not in TERMS:
        return _KEY_HINTS.get(key.lower()) or (
            f"is no key that can be a coefficient. Those are {', '.join(TERMS)}"
        )
    if other.startswith(("(", ")")):
        return "has a bracket, and those only hold a number such as (1+2j). Multiply sums out"
    if other:
        return "can't be read. Write a factor as Sz[1,0], and a number as 0.5, 1/2 or 0.5j"
    return None


def _number(token: _Token) -> complex:
    text = token["number"].strip("( )").replace(" ", "")
    try:
        if not text.endswith("j"):
            return real(text)
        return complex(real(complex(text).real), real(complex(text).imag))
    except BadValue as error:
        _refuse(token, str(error).removeprefix(f"= {text} "))


def _factor(token: _Token) -> _Factor:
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


def _refuse(token: _Token, problem: str) -> NoReturn:
    word = token[0].strip()
    column = token.end() - len(word) + 1
    raise BadValue(f"has {shortened(word)!r} at letter {column}, which {problem}")


@lru_cache(maxsize=256)
def _at_values(
    written: OperatorText, axes: int, names: tuple[str, ...], values: tuple[float, ...]
) -> FermionOperator:
    keys, parts = dict(zip(written.keys, values, strict=True)), []
    for own, part in _by_keys(written, axes, names).items():
        factor = math.prod(keys[key] for key in own)
        if not abs(factor) * part.largest <= LARGEST_REAL:
            raise BadValue(f"has a coefficient past the limit of {LARGEST_REAL:.0e}")
        parts.append(factor * part)
    return sum_of(parts)


@lru_cache(maxsize=256)
def _by_keys(
    written: OperatorText, axes: int, names: tuple[str, ...]
) -> dict[tuple[str, ...], FermionOperator]:
    """The operator's parts, under the keys that multiply each."""
    terms: list[tuple[tuple[str, ...], FermionOperator]] = []
    since = 0
    for product in written.products:
        if product.is_adjoint:
            terms += [(keys, product.number * term.adjoint()) for keys, term in terms[since:]]
            since = len(terms)
        else:
            factors = (_placed(factor, axes, names) for factor in product.factors)
            terms.append((product.keys, product.number * reduce(mul, factors, ONE)))
    by_keys = grouped(terms, lambda term: term[0])
    return {keys: sum_of(term for _, term in own) for keys, own in by_keys.items()}


def _placed(factor: _Factor, axes: int, names: tuple[str, ...]) -> FermionOperator:
    name, origin = factor.word.partition("[")[0], ",".join("0" * axes)
    try:
        if len(factor.R) != axes:
            raise BadValue(f"a cell of this lattice is written as in {name}[{origin}]")
        if factor.site is None and len(names) > 1:
            raise BadValue(
                f"the cell has several sites, so name one, as in {name}[{origin};{names[0]}]"
            )
        return factor.kind.make(factor.R, site_number(factor.site, names) if factor.site else 0)
    except BadValue as error:
        raise BadValue(f"has {shortened(factor.word)!r}, but {error}") from None
