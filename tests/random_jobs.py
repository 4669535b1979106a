"""Seeded jobs that draw all keys together, so that the package's special paths meet.

A draw never asks for what the manual refuses, or for what it leaves undefined.
"""

import math

import numpy as np

from tests.cell_twin import matrix_of
from tests.models import _supercell, _tilted, random_cell, spelled
from tests.operator_twin import OperatorTwin
from tests.twin_operators import GEOMETRIES

TINY, HUGE = [5e-4, 1e-4, 1e-5, 1e-7], [2e3, 1e4, 1e6]
PRODUCTS = [
    "n[{0}] n[{1}]",
    "Sz[{0}] Sz[{1}]",
    "n_up[{0}] n_up[{1}]",
    "n_down[{0}] cdag_up[{0}] c_up[{1}] + h.c.",
    "cdag_up[{0}] cdag_down[{0}] c_down[{1}] c_up[{1}] + h.c.",
    "cdag_up[{0}] c_down[{0}] cdag_down[{1}] c_up[{1}] + h.c.",
    "n[{2}] c_down[{1}] cdag_down[{0}] + h.c.",
    "cdag_down[{0}] c_down[{1}] + h.c.",
    "n_up[{0}]",
]
FLIPPING = ["Sx[{0}]", "Sx[{0}] Sx[{1}]", "Sy[{0}] Sz[{1}]", "cdag_up[{0}] c_down[{1}] + h.c."]
ONLY_MEASURED = ["Sx[{0}] Sy[{1}] Sz[{2}]", "cdag_up[{0}] c_up[{1}]", "n[{0}] n[{1}] n[{0}]"]
# What each observable needs of a job.
RELEASED = {
    "double_occupancy kinetic_energy magnetization momentum_distribution density": "",
    "spin_structure charge_structure": "",
    "spin_gap": "cold sz",
    "entropy specific_heat compressibility": "warm",
    "spin_susceptibility": "warm sz",
    "spectral_function density_of_states green_function": "mu",
    "self_energy": "mu uniform",
    "spin_spectrum charge_spectrum": "mu default_step",
}
FROM_OPERATORS = {
    "spin_correlation charge_correlation spin_order charge_order": "rule",
    "spin_scattering charge_scattering orbital_occupation spin_squared": "rule",
    "pair_correlation": "rule one_site",
    "pair_vertex": "rule one_site uniform",
    "static_spin_susceptibility static_charge_susceptibility": "rule mu",
    "spin_scattering_spectrum charge_scattering_spectrum": "rule mu",
    "optical_conductivity drude_weight": "rule mu",
    "resistivity": "rule warm",
    "operator_spectrum": "rule mu operators",
    "orbital_spectral_function": "mu",
}


class Draw:
    """Builds `keys`, one subject at a time."""

    def __init__(self, random, released, most_orbitals):
        self.random, self.released, self.most_orbitals = random, released, most_orbitals
        self.keys, self.is_extreme = {}, self.sometimes(0.7)
        # Products of several sites need each cluster to be the supercell at a twist.
        self.by_rule = not released and self.sometimes(0.8)

    def sometimes(self, chance):
        return bool(self.random.random() < chance)

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def strength(self, *usual, huge=False):
        if self.is_extreme and self.sometimes(0.55):
            return self.pick(*TINY, *HUGE * huge) * self.pick(1, 1, -1)
        return self.pick(*usual)

    def maybe(self, chance, **keys):
        if self.sometimes(chance):
            self.keys |= keys

    def lattice(self):
        if self.sometimes(0.35):
            cell = self.keys["cell"] = random_cell(self.random.integers(2**32))["cell"]
            self.axes, self.cell_sites = len(cell["vectors"]), len(cell["sites"])
            for site in cell["sites"][: self.pick(1, 3, 3)]:
                del site["U"]
            self.maybe(0.2, time_reversal=any(bond["phase"] for bond in cell["bonds"]))
            return
        name = self.keys["lattice"] = self.pick("chain", "chain", "square", *GEOMETRIES)
        self.cell_sites, self.axes = np.shape(GEOMETRIES[name][1])
        self.maybe(0.2, t=self.pick(-0.8, 2.5))
        self.maybe(0.35, t2=self.strength(-0.4, 0.7, 0.5))
        self.maybe(0.2, U1=self.strength(0.7, -0.4, 2))
        self.maybe(0.07, U2=self.strength(0.3))
        if name == "triangular" or (name == "honeycomb" and "t2" in self.keys):
            self.maybe(0.6, flux=self.pick(0.4, math.pi / 2), time_reversal=self.sometimes(0.5))
        if name == "honeycomb":
            self.maybe(0.4, mass=self.strength(0.5, huge=True))

    def clusters(self):
        most = min(self.pick(2, 3, 3, 4, 4, 4, 4, 4, 5, 6), self.most_orbitals)
        cells, copies = max(1, most // self.cell_sites), self.pick(1, 1, 1, 2, 2, 3, 4)
        Nc = _supercell(self.random, self.axes, cells)
        L = _supercell(self.random, self.axes, copies) @ Nc if copies > 1 else Nc
        if self.sometimes(0.5):
            Nc, L = (np.diag(self.sides(count)) for count in (cells, copies))
            L = L @ Nc
        self.keys |= {"L": _tilted(L), "Nc": _tilted(Nc)}
        are_boxes = all(np.array_equal(M, np.diag(abs(M.diagonal()))) for M in (L, Nc))
        if are_boxes and copies == 1 and self.sometimes(0.5):
            self.keys["boundary"] = "open"
        else:
            self.maybe(0.5, twist=spelled([self.pick(0, math.pi, math.pi / 2, 0.7) for _ in L]))
        bonds = self.keys.get("cell", {}).get("bonds", ())
        has_W = {"U1", "U2"} & set(self.keys) or any(bond["W"] for bond in bonds)
        if are_boxes and not (has_W or self.by_rule or "boundary" in self.keys):
            steps = [
                self.pick(*(s for s in range(1, side + 1) if side // math.gcd(side, s) % n == 0))
                for side, n in zip(L.diagonal(), Nc.diagonal(), strict=True)
            ]
            self.maybe(0.5, step=spelled(steps))

    def sides(self, cells):
        sides = np.ones(self.axes, int)
        for factor in {4: [2, 2], 6: [2, 3]}.get(cells, [cells]):
            sides[self.random.integers(self.axes)] *= factor
        return sides

    def wave(self):
        period = matrix_of(self.keys["Nc" if self.by_rule or self.sometimes(0.5) else "L"])
        cells = round(abs(np.linalg.det(period)))
        for _ in range(4):  # a whole beta should be rare
            turns = np.linalg.solve(period, self.random.integers(0, 3, self.axes)) * cells
            if any(np.rint(turns) % cells):
                break
        return {
            "V": self.strength(1.3, -2.0, huge=True),
            "beta": "x".join(f"{round(n)}/{cells}" for n in turns),
            "phi": self.pick(0, 0, 0.6, math.pi / 2),
        }

    def interaction(self):
        return self.strength(4, 4, -2.7, 0.9, 13, 100, 0, huge=True)

    def fields(self):
        self.keys["U"] = self.interaction()
        self.maybe(0.3, h=self.strength(0.1, 0.6, -2))
        self.maybe(0.55, **self.wave())
        if "V" in self.keys:
            self.maybe(0.2, extra_waves=[self.wave()])

    def product(self, choices):
        """It starts in cell 0, and reaches up to three different places."""
        places = []
        while len(places) < 3:
            R = self.random.integers(-1, 3, self.axes) * bool(places)
            place = f"{','.join(map(str, R))};{self.random.integers(self.cell_sites)}"
            places += [place] * (place not in places)
        return self.pick(*choices).format(*places)

    def terms(self):
        if "cell" not in self.keys:
            self.maybe(0.25, J1=self.strength(0.5, -0.3))
        elif self.sometimes(0.4) and not self.keys.get("time_reversal"):
            bonds = self.keys["cell"]["bonds"]
            for axis in self.pick("x", "y", "z", "xy", "zx"):
                more = {"t": self.strength(0.3, -1), "phase": self.pick(math.pi / 2, 0, 0.4)}
                bonds.append(self.pick(*bonds) | more | {"W": 0, "spin": axis})
        if "cell" in self.keys and self.cell_sites > 1 and self.sometimes(0.6):
            atom = list(range(self.pick(2, self.cell_sites)))
            for site in self.keys["cell"]["sites"][: len(atom)]:
                site["position"] = [0] * self.axes
            for site in self.keys["cell"]["sites"]:
                site.pop("U", None)
            self.keys |= {"atoms": [atom], "JH": self.strength(0.5, 0.8, 0)}
            self.maybe(0.3, U_prime=self.pick(2.5, 0))
        text = ""
        for _ in range(self.pick(0, 0, 1, 1, 2)):
            product = self.product(FLIPPING if self.sometimes(0.25) else PRODUCTS)
            size = self.strength(0.4, -0.25, 1)
            imaginary = "j" * ("h.c." in product and self.sometimes(0.3))
            term = f" {'-' if size < 0 else '+'} {abs(size)}{imaginary} {product}"
            text = term + text if "h.c." in product else text + term
        if text:
            self.keys["terms"] = text.strip(" +")

    def ensemble(self, twin):
        sites, given = twin.sites, self.pick("mu", "filling", "filling", "particles", "particles")
        if given != "particles":
            self.maybe(0.4, T=self.pick(0.4, 0.03, 5.0))
        count = self.pick(sites, sites, int(self.random.integers(2 * sites + 1)), sites - 1)
        if given == "mu":
            self.keys["mu"] = self.pick(0.31, -1.13, 1.77, 0, self.keys["U"] / 2)
        elif given == "filling":
            self.keys["filling"] = self.pick(count / sites, count / sites, 0.6, 1.45)
            if "T" in self.keys and count in (0, 2 * sites):
                self.keys["filling"] = 1
        elif twin.cluster.count == twin.lattice.count and twin.model.conserves_sz:
            up = min(sites, count, (count + self.pick(0, 1, 2)) // 2)
            self.keys |= self.pick({"particles": count}, {"up": up, "down": min(sites, count - up)})
        else:
            self.keys["particles"] = count

    def solver(self):
        self.maybe(0.4, basis=self.pick("site", "momentum"))
        self.maybe(0.4, matrix=self.pick("shell", "assembled"))
        self.maybe(0.2, symmetries=False)
        self.maybe(0.3, tolerance=self.pick(1e-4, 1e-5, 1e-7))
        self.maybe(0.3, backend="scipy")
        self.maybe(0.3, seed=self.pick(1, 2, 3))

    def measurements(self, twin, most_share):
        keys = self.keys
        if self.by_rule:
            kinds = PRODUCTS + FLIPPING + ONLY_MEASURED
            self.maybe(0.5, operators={name: self.product(kinds) for name in ("first", "second")})
        facts = {
            "warm" if "T" in keys else "cold": True,
            "sz": twin.model.conserves_sz,
            "mu": "up" not in keys,
            "uniform": not (twin.is_open or twin.waves),
            "default_step": twin.follows_the_rule,
            "rule": self.by_rule,
            "one_site": self.cell_sites == 1,
            "operators": "operators" in keys,
        }
        share = min(most_share, self.pick(0.15, 0.3, 0.5, 1))  # asking for little takes other paths
        asked = keys["observables"] = [
            name
            for names, needs in (RELEASED if self.released else RELEASED | FROM_OPERATORS).items()
            for name in names.split()
            if all(map(facts.get, needs.split())) and self.sometimes(share)
        ]

        def asks(*words):
            return any(word in name for name in asked for word in words)

        if asks("green", "self_energy") and self.sometimes(0.25):
            keys["matsubara"] = 2 if "T" in keys else [0.3, 2.0]
        elif asks("green", "self_energy"):
            keys["omega"] = None
        if asks("spectr", "states", "optical") or "omega" in keys:
            keys |= {"omega": [-3.0, 0.0, 1.1], "eta": self.pick(0.15, 0.5)}
        if asks("correlation", "vertex"):
            reach = twin.lattice.shape if twin.is_open else (4,) * self.axes
            steps = (tuple(int(self.random.integers(1 - n, n)) for n in reach) for _ in range(2))
            keys["distances"] = [list(R) for R in dict.fromkeys([(0,) * self.axes, *steps])]
        if asks("pair_") and "lattice" in keys:
            keys["pairing"] = self.pick("s", "extended_s", *["d"] * (keys["lattice"] == "square"))
        if asks("scattering", "static"):
            self.maybe(0.7, zones=self.pick(1, 1, 3 if self.axes == 1 else 1))

    def scan(self):
        others = {
            "h": [0, self.strength(0.1, 0.6)],
            "U": [0, self.interaction()],
            "filling": [0.5, 1.25],
        }
        name = self.pick("h", "U", "filling" if "filling" in self.keys else "h")
        values = list(
            dict.fromkeys([self.keys.get(name, 0), self.pick(*others[name]), others[name][1]])
        )
        if len(values) > 1:
            self.keys[name] = [values[n] for n in self.random.permutation(len(values))]


def random_job(seed, *, released=False, most_orbitals=6, most_share=1):
    """Job keys. With `released`, only those of release 0.2. `most_share` limits the observables."""
    random = np.random.default_rng(seed)
    while True:
        draw = Draw(random, released, most_orbitals)
        draw.lattice()
        draw.clusters()
        draw.fields()
        if draw.by_rule:
            draw.terms()
        twin = OperatorTwin(**draw.keys)
        if max(W.shape[1] for W in twin.orbitals) <= 2 * most_orbitals:
            break
    draw.ensemble(twin)
    draw.solver()
    draw.measurements(twin, most_share)
    if draw.sometimes(0.3):
        draw.scan()
    return draw.keys
