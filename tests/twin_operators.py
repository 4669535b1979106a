"""Operators on the infinite lattice, and the model that a job's keys describe.

An operator is a list of (coefficient, product). A product is a tuple of factors, and a factor is
(is it c†, cell, site, spin), with spin 0 for up. Numbers are kept in extended precision, so that
rounding doesn't split a degenerate level. Nothing here comes from the package.
"""

import itertools
import math
import re
from collections import defaultdict

import numpy as np

REAL, COMPLEX = np.longdouble, np.clongdouble
PI = 4 * np.arctan(REAL(1))
PAULI = {
    "n": [[1, 0], [0, 1]],
    "x": [[0, 1], [1, 0]],
    "y": [[0, -1j], [1j, 0]],
    "z": [[1, 0], [0, -1]],
}
# Each of these is Σ matrix[σ, σ'] c†_σ c_σ' on one site.
DENSITIES = {"n": np.eye(2), "n_up": np.diag([1, 0]), "n_down": np.diag([0, 1])} | {
    f"S{axis}": np.array(PAULI[axis]) / 2 for axis in "xyz"
}
DEFAULTS = {"t": 1} | dict.fromkeys(["t2", "flux", "mass", "U", "U1", "U2", "h", "J1", "JH"], 0)
HEXAGONAL = [[1, 0], [0.5, 3**0.5 / 2]]
GEOMETRIES = {
    "chain": (np.eye(1), [[0]]),
    "square": (np.eye(2), [[0, 0]]),
    "cubic": (np.eye(3), [[0, 0, 0]]),
    "triangular": (HEXAGONAL, [[0, 0]]),
    "honeycomb": (HEXAGONAL, [[0, 0], [1 / 3, 1 / 3]]),
    "kagome": (HEXAGONAL, [[0, 0], [0.5, 0], [0, 0.5]]),
}
FLUX_STEPS = [(1, 0), (-1, 1), (0, -1)]
TOKEN = re.compile(
    r"\s*(?:(?P<adjoint>h\.c\.)|(?P<sign>[-+])|(?P<name>\w+)\[(?P<place>[^\]]*)\]"
    r"|(?P<number>[\d.]+(?:e[-+]?\d+)?)(?P<imaginary>j?)|(?P<key>\w+))"
)


def number(value, keys=None):
    """What the user meant: the decimal as typed, or the exact multiple of π/12 or of 1/12."""
    if isinstance(value, str):
        value = eval(value, {"sqrt": math.sqrt, "pi": math.pi}, dict(keys or {}))
    for unit in PI / 12, REAL(1) / 12:
        whole = round(value / float(unit))
        if abs(whole * unit - value) < 4e-16 * abs(value):
            return whole * unit
    return REAL(repr(float(value)))


def numbers(value, axes):
    """One for each axis, from a key such as "pix0.3"."""
    return np.array([number(part) for part in str(value).split("x")]) * np.ones(axes, REAL)


def scaled(factor, operator):
    return [(factor * value, product) for value, product in operator]


def times(*operators):
    return [
        (math.prod(value for value, _ in choice), sum((product for _, product in choice), ()))
        for choice in itertools.product(*operators)
    ]


def adjoint(operator):
    return [
        (np.conj(value), tuple((not creates, *mode) for creates, *mode in reversed(product)))
        for value, product in operator
    ]


def normal_ordered(operator):
    """Swap neighbours until every c† stands left of every c, and each kind is sorted."""
    done, waiting = defaultdict(COMPLEX), list(operator)
    while waiting:
        value, product = waiting.pop()
        for n, (left, right) in enumerate(itertools.pairwise(product)):
            if left == right:
                break
            if left < right:
                waiting.append((-value, (*product[:n], right, left, *product[n + 2 :])))
                if left[1:] == right[1:]:
                    waiting.append((value, product[:n] + product[n + 2 :]))
                break
        else:
            done[product] += value
    return [(value, product) for product, value in done.items() if value]


def hop(start, a, end, b, spins):
    """Σ spins[σ, σ'] c†_{start,a,σ} c_{end,b,σ'}."""
    return [
        (COMPLEX(value), ((True, tuple(start), a, left), (False, tuple(end), b, right)))
        for (left, right), value in np.ndenumerate(spins)
        if value
    ]


def named(name, cell, site=0):
    if name in DENSITIES:
        return hop(cell, site, cell, site, DENSITIES[name])
    kind, spin = name.split("_")
    factor = ({"cdag": True, "c": False}[kind], tuple(cell), site, ["up", "down"].index(spin))
    return [(COMPLEX(1), (factor,))]


def exchange(first, second):
    """S·S between two places, each a (cell, site)."""
    return [x for s in ("Sx", "Sy", "Sz") for x in times(named(s, *first), named(s, *second))]


def parsed(text, names=(), keys=None):
    done, recent, pending, sign = [], [], [], 1
    assert not TOKEN.sub("", text).strip(), text
    for token in TOKEN.finditer(text + " +"):
        if token["sign"]:
            recent += scaled(sign, times(*pending)) if pending else []
            pending, sign = [], int(token["sign"] + "1")
        elif token["adjoint"]:
            done, recent = done + recent + scaled(sign, adjoint(recent)), []
        elif token["name"]:
            cell, _, site = (part.strip() for part in token["place"].partition(";"))
            site = names.index(site) if site in names else int(site or 0)
            pending.append(named(token["name"], [int(n) for n in cell.split(",")], site))
        elif token["number"]:
            pending.append([(number(token["number"]) * (1j if token["imaginary"] else 1), ())])
        else:
            pending.append([(number(keys[token["key"]]), ())])
    return done + recent


def neighbours(vectors, positions, shell):
    """Each (a, b, R) at the shortest distance, or at the next one for shell 1. Both ways."""
    sites = range(len(positions))
    ends = itertools.product(sites, sites, itertools.product(range(-2, 3), repeat=len(vectors)))
    lengths = {
        (a, b, R): round(np.linalg.norm((R + positions[b] - positions[a]) @ vectors), 6)
        for a, b, R in ends
    }
    wanted = sorted(set(lengths.values()) - {0})[shell]
    return [end for end, length in lengths.items() if length == wanted]


def one_way(ends):
    return [(a, b, R) for a, b, R in ends if (a, R) < (b, (0,) * len(R))]


def built_in(name):
    vectors, positions = map(np.array, GEOMETRIES[name])
    sites, bonds = [{"position": position} for position in positions], []
    for shell, (t, W) in enumerate([("t", "U1"), ("t2", "U2")]):
        for a, b, R in one_way(neighbours(vectors, positions, shell)):
            bonds.append({"from": a, "to": b, "R": R, "t": t, "W": W})
            if (name, shell) in [("triangular", 0), ("honeycomb", 1)]:
                bonds[-1]["phase"] = "flux" if (R in FLUX_STEPS) == (a == 0) else "-flux"
    if name == "honeycomb":
        sites[0]["energy"], sites[1]["energy"] = "mass", "-mass"
    return {"vectors": vectors, "sites": sites, "bonds": bonds}


class Model:
    """H without its potential, as the operator of one cell."""

    def __init__(self, keys, axes):
        self.keys = keys = DEFAULTS | keys
        default = ["chain", "square", "cubic"][axes - 1]
        cell = keys.get("cell") or built_in(keys.get("lattice", default))
        sites = [{"name": s} if isinstance(s, str) else s for s in cell.get("sites", [{}])]
        self.origin, self.sites = (0,) * axes, range(len(sites))
        self.names = [site.get("name", str(a)) for a, site in enumerate(sites)]
        self.vectors = np.array([[float(number(x)) for x in row] for row in cell["vectors"]])
        self.positions = np.array(
            [list(map(number, s.get("position", self.origin))) for s in sites]
        )
        self.atoms = [[self.site(a) for a in atom] for atom in keys.get("atoms", [])]

        self.kinetic, interaction = [], []
        for a, site in enumerate(sites):
            self.kinetic += scaled(number(site.get("energy", 0), keys), self.on("n", a))
            if not self.atoms or any(a in atom for atom in self.atoms):
                interaction += scaled(number(site.get("U", "U"), keys), self.pair(a))
        for bond in cell["bonds"]:
            a, b = self.site(bond.get("from", 0)), self.site(bond.get("to", 0))
            R = bond.get("R", self.origin)
            t = number(bond.get("t", 0 if "W" in bond else "t"), keys)
            phase = np.exp(1j * COMPLEX(number(bond.get("phase", 0), keys)))
            phases = np.array([phase, phase.conj() if keys.get("time_reversal") else phase])
            there = hop(self.origin, a, R, b, -t * phases * PAULI[bond.get("spin", "n")])
            self.kinetic += there + adjoint(there)
            W = number(bond.get("W", 0), keys)
            interaction += scaled(W, times(self.on("n", a), named("n", R, b)))
        for a, b, R in one_way(self.first_neighbours()) if keys["J1"] else []:
            interaction += scaled(number(keys["J1"]), exchange((self.origin, a), (R, b)))
        for atom in self.atoms:
            interaction += self.kanamori(atom)
        self.field = scaled(-number(keys["h"]), self.total("Sz"))
        terms = self.parsed(keys.get("terms", ""))
        self.hamiltonian = normal_ordered(self.kinetic + interaction + self.field + terms)
        self.conserves_sz = not any(
            sum(spin if creates else -spin for creates, _, _, spin in product)
            for _, product in self.hamiltonian
        )

    def site(self, name):
        return self.names.index(name) if isinstance(name, str) else name

    def parsed(self, text):
        return parsed(text, self.names, self.keys)

    def on(self, name, a):
        return named(name, self.origin, a)

    def total(self, name):
        return [term for a in self.sites for term in self.on(name, a)]

    def pair(self, a):
        return times(self.on("n_up", a), self.on("n_down", a))

    def first_neighbours(self):
        return neighbours(self.vectors, self.positions.astype(float), 0)

    def kanamori(self, atom):
        """All but the U on each orbital."""
        J = number(self.keys["JH"])
        between = number(self.keys["U"]) - 2 * J
        between = number(self.keys["U_prime"]) if "U_prime" in self.keys else between
        found = []
        for a, b in itertools.permutations(atom, 2):
            for value, names, sites in [
                (between, "n_up n_down", (a, b)),
                ((between - J) * (a < b), "n_up n_up", (a, b)),
                ((between - J) * (a < b), "n_down n_down", (a, b)),
                (-J, "cdag_up c_down cdag_down c_up", (a, a, b, b)),
                (J, "cdag_up cdag_down c_down c_up", (a, a, b, b)),
            ]:
                found += scaled(value, times(*map(self.on, names.split(), sites)))
        return found

    def singlet(self, cell):
        """Δ at a cell of one site."""
        steps = [R for _, _, R in self.first_neighbours()]
        form = {
            "s": {self.origin: 1},
            "extended_s": dict.fromkeys(steps, len(steps) ** -0.5),
            "d": {R: 0.5 if R[0] else -0.5 for R in steps},
        }[self.keys.get("pairing", "s")]
        found = []
        for step, f in form.items():
            end = np.add(cell, step).tolist()
            found += scaled(f / 2, times(named("c_down", end), named("c_up", cell)))
            found += scaled(-f / 2, times(named("c_up", end), named("c_down", cell)))
        return found

    def derivative(self, axis, order):
        """Of H, with respect to a uniform vector potential along a Cartesian axis."""

        def moved(product):
            steps = [
                (R + self.positions[a]) * (-1 if creates else 1) for creates, R, a, _ in product
            ]
            return (sum(steps, np.zeros(len(self.origin))) @ self.vectors)[axis]

        return [((1j * moved(p)) ** order * value, p) for value, p in self.hamiltonian]
