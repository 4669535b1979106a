"""Any job on a finite lattice, solved literally, one supercluster at a time.

    OperatorTwin(L=12, Nc=4, U=4, J1=0.3, mu=1, distances=[[1]])["spin_correlation"]

It shares no code with the package. Arrays keep the axes that a row leaves out when they have one
entry. It is checked against twin.py and cell_twin.py, which solve the whole lattice at once.
"""

import itertools
import math
from functools import cache, cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from tests.cell_twin import matrix_of
from tests.twin import by_axis, ring_clusters
from tests.twin_ensembles import Ground, Thermal
from tests.twin_operators import (
    COMPLEX,
    DENSITIES,
    PI,
    REAL,
    Model,
    adjoint,
    exchange,
    named,
    normal_ordered,
    number,
    numbers,
    scaled,
    times,
)
from tests.twin_states import Spectrum, Unclear, bilinear

KINDS = {"spin": "Sz", "charge": "n"}


def layout(matrix):
    """The shape that holds one of each vector modulo the matrix's columns, from its minors."""
    axes, volumes = range(len(matrix)), [1]
    for n in axes:
        minors = (matrix[: n + 1, list(some)] for some in itertools.combinations(axes, n + 1))
        volumes.append(math.gcd(*(round(np.linalg.det(minor)) for minor in minors)))
    return tuple(b // a for a, b in itertools.pairwise(volumes))


class Supercell:
    """The cells and momenta of L or of Nc, with `sites` in each cell."""

    def __init__(self, matrix, sites):
        self.matrix, self.sites, self.count = matrix, sites, round(abs(np.linalg.det(matrix)))
        self.adjugate = np.rint(np.linalg.inv(matrix) * self.count).astype(int)
        self.shape, self.cells_shape = layout(matrix), layout(matrix.T)
        self.indices = np.array(list(np.ndindex(self.shape)))
        self.cells = np.array(list(np.ndindex(self.cells_shape)))
        self._cells = {tuple(r @ self.adjugate % self.count): n for n, r in enumerate(self.cells)}
        self._momenta = {
            tuple(self.adjugate @ j % self.count): n for n, j in enumerate(self.indices)
        }
        self.cell_number = cache(lambda r: self._cells[tuple(r @ self.adjugate % self.count)])

    def momentum_number(self, j):
        return self._momenta[tuple(self.adjugate @ j % self.count)]

    def momentum(self, j, twist=0):
        return self.adjugate @ (2 * PI * np.array(j, REAL) + twist) / self.count

    def waves(self, indices):
        """exp(ik·r) by [cell, j], without a twist."""
        turns = self.cells @ self.adjugate @ np.transpose(indices) % self.count
        return np.exp(2j * COMPLEX(PI) * turns / self.count)

    def placed(self, operator, K, is_open=False, q=None, first_mode=0):
        """Σ_r exp(iq·r) O_r, for O in normal order, with c_R → exp(iK·R) c_(R mod supercell)."""
        found, sites = [], self.sites
        for value, product in operator:
            cells = np.array([R for _, R, _, _ in product], int).reshape(-1, len(K))
            moved = np.array([-1 if creates else 1 for creates, *_ in product], int) @ cells
            value = value * np.exp(1j * COMPLEX(K @ moved))
            for r in self.cells - (cells[0] if is_open and product else 0):
                if not is_open or np.all((cells + r >= 0) & (cells + r < self.shape)):
                    places = [self.cell_number(tuple(R)) for R in (cells + r).tolist()]
                    factors = tuple(
                        (creates, first_mode + 2 * (x * sites + a) + spin)
                        for x, (creates, _, a, spin) in zip(places, product, strict=True)
                    )
                    found.append((value if q is None else value * np.exp(1j * q @ r), factors))
        return found


def lorentzian(x, eta):
    return eta / np.pi / (x**2 + eta**2)


class OperatorTwin:
    """Index it with the name of a column. `blur` widens what counts as too near a tie."""

    def __init__(self, blur=0, **keys):
        self.keys, self.blur, self.T = keys, blur, keys.get("T", 0)
        L, Nc = matrix_of(keys["L"]), matrix_of(keys.get("Nc", keys["L"]))
        self.model = Model(keys, len(L))
        self.cell_sites = len(self.model.sites)
        self.lattice, self.cluster = Supercell(L, self.cell_sites), Supercell(Nc, self.cell_sites)
        self.sites = self.lattice.count * self.cell_sites
        self.twist = numbers(keys.get("twist", 0), len(L))
        self.is_open = keys.get("boundary") == "open"
        self.waves = [wave for wave in (keys, *keys.get("extra_waves", ())) if wave.get("V")]
        self.omega, self.eta = np.array(keys.get("omega", ()), float), keys.get("eta", 0.1)

    # The clusters

    @cached_property
    def superclusters(self):
        """Each is a list of clusters, and a cluster lists its j in the order of its own momenta."""
        lattice, cluster = self.lattice, self.cluster
        if "step" in self.keys:
            rings = map(
                ring_clusters, lattice.shape, cluster.shape, by_axis(self.keys["step"], int)
            )
            clusters = [np.array(list(itertools.product(*r))) for r in itertools.product(*rings)]
        else:
            steps = cluster.indices @ (lattice.matrix @ cluster.adjugate // cluster.count).T
            every = (j + steps for j in lattice.indices[::-1])
            clusters = list({frozenset(map(lattice.momentum_number, c)): c for c in every}.values())
        owner = {lattice.momentum_number(j): n for n, own in enumerate(clusters) for j in own}
        joined = np.zeros((len(clusters),) * 2)
        for wave, (n, j) in itertools.product(self.waves, enumerate(lattice.indices)):
            kick = np.rint(lattice.matrix @ numbers(wave["beta"], len(j))).astype(int)
            joined[owner[n], owner[lattice.momentum_number(j + kick)]] = 1
        count, groups = connected_components(joined, directed=False)
        return [[clusters[n] for n in np.flatnonzero(groups == group)] for group in range(count)]

    @cached_property
    def follows_the_rule(self):
        """Whether each cluster is the supercell at a twist."""
        steps = np.divide(self.lattice.shape, self.cluster.shape)
        return "step" not in self.keys or by_axis(self.keys["step"], int) == list(steps)

    @cached_property
    def orbitals(self):
        """For each supercluster, its modes as columns over the lattice's modes."""
        inverse = self.cluster.waves(self.cluster.indices).conj().T
        inverse /= np.sqrt(REAL(self.lattice.count * self.cluster.count))
        by_cell = (
            np.hstack([self.lattice.waves(own) @ inverse for own in clusters])
            for clusters in self.superclusters
        )
        return [np.kron(columns, np.eye(2 * self.cell_sites)) for columns in by_cell]

    def placed(self, operator, index, q=None, wraps=False):
        """A normal-ordered operator, summed over the cells of each cluster of one supercluster."""
        size, is_open = 2 * self.cluster.count * self.cell_sites, self.is_open and not wraps
        return [
            term
            for n, own in enumerate(self.superclusters[index])
            for term in self.cluster.placed(
                operator, self.lattice.momentum(own[0], self.twist), is_open, q, n * size
            )
        ]

    def on_lattice(self, operator, q=None):
        """The matrix of a one-body operator, over the whole lattice's modes."""
        matrix = np.zeros((2 * self.sites,) * 2, COMPLEX)
        K = self.lattice.momentum(self.model.origin, self.twist)
        for value, ((_, i), (_, j)) in self.lattice.placed(operator, K, self.is_open, q):
            matrix[i, j] += value
        return matrix

    @cached_property
    def potential(self):
        places = (self.lattice.cells[:, None] + self.model.positions).reshape(self.sites, -1)
        total = np.zeros(self.sites, REAL)
        for wave in self.waves:
            turns = places @ numbers(wave["beta"], places.shape[1])
            total += number(wave["V"]) * np.cos(2 * PI * turns + number(wave.get("phi", 0)))
        return np.diag(np.repeat(total, 2))

    @cached_property
    def quadratic(self):
        return [term for term in self.model.hamiltonian if len(term[1]) == 2]

    @cached_property
    def spectra(self):
        by_rule, one_body = self.model.hamiltonian, self.potential
        if not self.follows_the_rule:
            by_rule = [term for term in by_rule if len(term[1]) != 2]
            one_body = one_body + self.on_lattice(self.quadratic)
        found = []
        for n, W in enumerate(self.orbitals):
            hamiltonian = self.placed(by_rule, n) + bilinear(W.conj().T @ one_body @ W)
            found.append(Spectrum(W.shape[1], hamiltonian, self.model.conserves_sz))
        return found

    # The ensemble

    @cached_property
    def hopping(self):
        moving = (value for value, (to, start) in self.model.kinetic if to[1:3] != start[1:3])
        return float(max(map(abs, moving), default=0)) or 1

    @cached_property
    def ensemble(self):
        keys = self.keys
        way = (
            Thermal(self.spectra, self.T)
            if self.T
            else Ground(self.spectra, self.hopping, self.blur)
        )
        if "up" in keys:
            return way.at_spins(keys["up"], keys["down"])
        if "particles" in keys:
            return way.at_number(keys["particles"], neighbours=self.spectra[0].modes <= 12)
        if "mu" in keys:
            return way.at_mu(number(keys["mu"]))
        return way.at_mean_number(float(keys.get("filling", 1)) * self.sites)

    @cached_property
    def mixtures(self):
        """(the supercluster's number, a mixture that it can be in, the probability of that)."""
        found = {}
        for p, sharing in self.ensemble.sharings:
            for both in enumerate(sharing):
                found[both] = found.get(both, 0) + p
        return [(n, mixture, p) for (n, mixture), p in found.items()]

    def mean(self, operator, wraps=False):
        """Per cell."""
        operator = normal_ordered(operator)
        means = (p * m.mean(self.placed(operator, n, wraps=wraps)) for n, m, p in self.mixtures)
        return sum(means) / self.lattice.count

    def variance_of_sharings(self, operators):
        """Of the mean of a sum, with one operator for each supercluster."""
        means = {m: m.mean(operators[n]) for n, m, _ in self.mixtures}
        p, totals = np.transpose([(p, sum(map(means.get, s))) for p, s in self.ensemble.sharings])
        return p.real @ abs(totals - p @ totals) ** 2

    def __getitem__(self, name):
        operators = self.keys.get("operators", {})
        kind, _, rest = name.replace("static_", "").partition("_")
        if name in self.ensemble.columns:
            return None if (value := self.ensemble.columns[name]) is None else float(value)
        if name in operators:
            return self.mean(self.model.parsed(operators[name]))
        if name.removesuffix("_spectrum") in operators:
            return self.operator_spectrum(operators[name.removesuffix("_spectrum")])
        return getattr(self, name)() if hasattr(self, name) else getattr(self, rest)(KINDS[kind])

    # Numbers

    def energy(self):
        totals = (w * (p @ E) for _, m, w in self.mixtures for _, p, E, _ in m.occupied())
        return float(sum(totals)) / self.sites

    def filling(self):
        return self.orbital_occupation().mean()

    def magnetization(self):
        return self.mean(self.model.total("Sz")).real / self.cell_sites

    def double_occupancy(self):
        return np.mean([self.mean(self.model.pair(a)).real for a in self.model.sites])

    def kinetic_energy(self):
        h = self.on_lattice(self.quadratic) - self.on_lattice(self.model.field)
        return np.sum(h * self.one_body).real / self.sites

    def spin_gap(self):
        gaps = [
            mixture.spectrum.lowest([(N, up + 1)]) - mixture.spectrum.lowest([(N, up)])
            for _, mixture, _ in self.mixtures
            for N, up in mixture.weights
            if (N, up + 1) in mixture.spectrum.members
        ]
        return float(min(gaps)) if gaps else None

    def orbital_occupation(self):
        return np.array([self.mean(self.model.on("n", a)).real for a in self.model.sites])

    def spin_squared(self):
        origin, found = self.model.origin, []
        for atom in self.model.atoms or [[a] for a in self.model.sites]:
            pairs = (exchange((origin, a), (origin, b)) for a in atom for b in atom)
            found.append(sum(self.mean(pair).real for pair in pairs))
        return np.array(found)

    # Arrays over the lattice's cells and momenta

    @cached_property
    def bases(self):
        return [W.astype(complex) for W in self.orbitals]

    @cached_property
    def one_body(self):
        """⟨c†_i c_j⟩ over the lattice's modes."""
        return sum(
            p * self.bases[n].conj() @ m.one_body @ self.bases[n].T for n, m, p in self.mixtures
        )

    def by_momentum(self, matrices):
        """Matrices ⟨c_i c†_j⟩ over the lattice's modes, as [k, …, cell's mode, cell's mode]."""
        waves, cells = self.lattice.waves(self.lattice.indices).astype(complex), self.lattice.count
        split = matrices.reshape(*matrices.shape[:-2], *(cells, 2 * self.cell_sites) * 2)
        found = np.einsum("rk,...rasb,sk->k...ab", waves.conj(), split, waves) / cells
        return found.reshape(*self.lattice.shape, *found.shape[1:])

    def density(self):
        by_mode = self.one_body.diagonal().real
        return by_mode.reshape(*self.lattice.cells_shape, self.cell_sites, 2).sum(axis=-1)

    def momentum_distribution(self):
        return np.einsum("...aa", self.by_momentum(self.one_body.T)).real / self.cell_sites

    def structure(self, name):
        found = np.zeros(self.lattice.count)
        waves = self.lattice.waves(self.lattice.indices).astype(complex)
        for k, a in itertools.product(range(len(found)), self.model.sites):
            by_site = np.outer(waves[:, k], np.eye(self.cell_sites)[a])
            diagonal = np.outer(by_site, DENSITIES[name].diagonal()).ravel()
            parts = [[V.conj().T * diagonal @ W for W in self.bases] for V in self.bases]
            own = [bilinear(row[n]) for n, row in enumerate(parts)]
            found[k] += self.variance_of_sharings(own)
            for n, mixture, p in self.mixtures:
                size = mixture.mean_square(own[n])
                found[k] += p * (size - abs(mixture.mean(own[n])) ** 2)
            # A particle that moves to another supercluster must come back the same way.
            for p, sharing in self.ensemble.sharings:
                for (n, to), (m, start) in itertools.permutations(enumerate(sharing), 2):
                    M, holes = parts[n][m], np.eye(len(to.one_body)) - to.one_body.T
                    found[k] += p * np.sum((M.conj().T @ holes @ M) * start.one_body).real
        return found.reshape(self.lattice.shape) / self.sites

    # Correlations

    def share_that_fits(self, R):
        sides = np.array(self.lattice.shape)
        return np.prod((sides - np.abs(R)) / sides) if self.is_open else 1

    def pairs_at(self, name, R, connected=True, wraps=False):
        """[a, b]."""
        sites, on = self.model.sites, self.model.on
        both = [
            [self.mean(times(on(name, a), named(name, R, b)), wraps) for b in sites] for a in sites
        ]
        means = np.real([self.mean(on(name, a)) for a in sites])
        share = 1 if wraps else self.share_that_fits(R)
        return np.real(both) / share - connected * np.outer(means, means)

    def correlation(self, name):
        return np.array([self.pairs_at(name, R) for R in self.keys["distances"]])

    def pair_operators(self):
        for R in self.keys["distances"]:
            pair = times(adjoint(self.model.singlet(self.model.origin)), self.model.singlet(R))
            yield normal_ordered(pair), self.share_that_fits(R)

    def pair_correlation(self):
        return np.array([self.mean(pair).real / share for pair, share in self.pair_operators()])

    def pair_vertex(self):
        @cache
        def line(*product):
            """⟨c†c⟩ of each cluster."""
            means = np.zeros(len(self.spectra), complex)
            for n, mixture, p in self.mixtures:
                means[n] += p * mixture.mean(self.placed([(1, product)], n)) / self.cluster.count
            return means

        wick = [
            sum(v * (line(a, d) * line(b, c) - line(a, c) * line(b, d)) for v, (a, b, c, d) in pair)
            for pair, _ in self.pair_operators()
        ]
        return self.pair_correlation() - np.real([np.mean(by_cluster) for by_cluster in wick])

    def transformed(self, name, indices, connected=True):
        """Σ_R exp(iq·R) C_ab(R), by [q, a, b]. With open ends, R wraps round the lattice."""
        by_cell = [self.pairs_at(name, R, connected, True) for R in self.cluster.cells.tolist()]
        return np.einsum("rq,rab->qab", self.cluster.waves(indices).astype(complex), by_cell)

    def order(self, name):
        matrices = self.transformed(name, self.cluster.indices, connected=name == "n")
        values = np.linalg.eigvalsh(matrices)[int(name == "n" and self.cell_sites == 1) :]
        return values.max() / (self.cluster.count * self.cell_sites) if values.size else None

    @cached_property
    def zones(self):
        """The shape of an array over Q, each entry's j, and exp(iQ·τ) by [Q, site]."""
        shape = tuple(self.keys.get("zones", 2) * side for side in self.cluster.shape)
        indices = list(np.ndindex(shape))
        Q = np.array([self.cluster.momentum(j) for j in indices])
        return shape, indices, np.exp(1j * (Q @ self.model.positions.T).astype(float))

    def scattering(self, name):
        shape, indices, phases = self.zones
        found = np.einsum("qa,qab,qb->q", phases.conj(), self.transformed(name, indices), phases)
        return found.real.reshape(shape) / self.cell_sites

    # Spectra

    def at_momentum(self, operator, j):
        """O(q) on each supercluster."""
        operator, q = normal_ordered(operator), self.cluster.momentum(j)
        return [self.placed(operator, n, q) for n in range(len(self.spectra))]

    def fluctuations(self, operators):
        """Σ p_n |⟨m|O - ⟨O⟩|n⟩|² δ_η(ω - E_m + E_n), for the sum of the superclusters' O."""
        total = self.variance_of_sharings(operators) * lorentzian(self.omega, self.eta)
        for n, mixture, weight in self.mixtures:
            change = [*operators[n], (-mixture.mean(operators[n]), ())]
            for p, costs, (elements,) in mixture.transitions([change]):
                shapes = lorentzian(self.omega[:, None] - costs.ravel(), self.eta)
                total += weight * shapes @ (abs(elements) ** 2 * p).ravel()
        return total

    def spectrum_of(self, operator):
        found = [self.fluctuations(self.at_momentum(operator, j)) for j in self.cluster.indices]
        return np.reshape(found, (*self.cluster.shape, -1))

    def spectrum(self, name):
        return sum(self.spectrum_of(self.model.on(name, a)) for a in self.model.sites) / self.sites

    def operator_spectrum(self, text):
        return self.spectrum_of(self.model.parsed(text)) / self.lattice.count

    def scatterers(self, name):
        for j, phases in zip(*self.zones[1:], strict=True):
            parts = (scaled(phases[a], self.model.on(name, a)) for a in self.model.sites)
            yield self.at_momentum([term for part in parts for term in part], j)

    def scattering_spectrum(self, name):
        found = [self.fluctuations(operators) for operators in self.scatterers(name)]
        return np.reshape(found, (*self.zones[0], -1)) / self.sites

    def responses(self, operators):
        """E_m - E_n ≥ 0, and (|⟨m|δO|n⟩|² + |⟨n|δO|m⟩|²) (p_n - p_m)/(E_m - E_n) of each pair."""
        every_cost, every_weight = [[]], [[]]
        for n, mixture, weight in self.mixtures:
            change = [*operators[n], (-mixture.mean(operators[n]), ())]
            for p, costs, elements in mixture.transitions([change, adjoint(change)]):
                safe = np.where(costs > 0, costs, 1)
                if self.T:
                    slopes = np.where(costs == 0, 0.5 / self.T, -np.expm1(-safe / self.T) / safe)
                else:
                    slopes = (costs > 1e3 * mixture.spectrum.rounding) / safe
                weights = weight * p * slopes * (abs(elements) ** 2).sum(axis=0)
                every_cost.append(costs[costs >= 0])
                every_weight.append(weights[costs >= 0])
        return np.concatenate(every_cost), np.concatenate(every_weight)

    def susceptibility(self, name):
        found = [self.responses(operators)[1].sum() for operators in self.scatterers(name)]
        return np.reshape(found, self.zones[0]) / self.sites

    @cached_property
    def optics(self):
        """For each Cartesian axis: the poles at ω > 0, their w_nm + w_mn, and (π/N)⟨∂²H/∂A²⟩."""
        found, norm = [], max(spectrum.norm for spectrum in self.spectra)
        for axis in range(self.model.vectors.shape[1]):
            current = self.at_momentum(self.model.derivative(axis, 1), self.model.origin)
            costs, weights = self.responses(current)
            weights *= np.pi / self.sites
            if self.T:
                # Pairs of equal energy are left out, so the sum jumps where two levels meet.
                apart = costs > max(1e-7 * self.hopping, 1e-12 * norm)
                if weights[~apart & (costs > 1e-14 * norm)].sum() > 1e-8 * self.hopping:
                    raise Unclear("the current joins levels that are nearly degenerate")
                costs, weights = costs[apart], weights[apart]
            whole = np.pi * self.mean(self.model.derivative(axis, 2)).real / self.cell_sites
            found.append((costs, weights, whole))
        return found

    def optical_conductivity(self, omega=None):
        omega = np.reshape(self.omega if omega is None else omega, (-1, 1))
        by_axis = [
            (lorentzian(omega - costs, self.eta) + lorentzian(omega + costs, self.eta))
            @ weights
            / 2
            for costs, weights, _ in self.optics
        ]
        return np.transpose(by_axis)

    def drude_weight(self):
        return np.array([whole - weights.sum() for _, weights, whole in self.optics])

    def drude_share(self):
        whole = np.array([whole for _, _, whole in self.optics])
        if abs(whole).min() < 1e-4 * self.hopping:
            raise Unclear("next to nothing moves along an axis")
        return self.drude_weight() / whole

    def resistivity(self):
        conductivity = self.optical_conductivity(0)[0] + self.drude_weight() / (np.pi * self.eta)
        if conductivity.min() < 1e-4:
            raise Unclear("σ(0) is nearly zero or negative along an axis")
        return 1 / conductivity

    @cached_property
    def frequencies(self):
        """Those of G and Σ, measured from μ."""
        matsubara = self.keys.get("matsubara")
        if isinstance(matsubara, int):
            matsubara = (2 * np.arange(matsubara) + 1) * np.pi * self.T
        return self.omega + 1j * self.eta if matsubara is None else 1j * np.array(matsubara)

    @cached_property
    def spins(self):
        """Which modes of a cell G covers."""
        return slice(None, None, 2 if self.model.conserves_sz else 1)

    def green(self, frequencies):
        """[k, z, a, b]."""
        z, total = frequencies[:, None] + self["mu"], 0
        for n, mixture, weight in self.mixtures:
            modes, own = range(mixture.spectrum.modes)[self.spins], 0
            for adds, sign in (True, 1), (False, -1):
                for p, costs, elements in mixture.transitions([[(1, ((adds, i),))] for i in modes]):
                    elements = (elements * np.sqrt(p)).reshape(len(modes), -1)
                    elements = elements.conj() if adds else elements
                    poles = 1 / (z - sign * costs.ravel())
                    own += np.array([elements * row @ elements.conj().T for row in poles])
            W = self.bases[n][:, self.spins]
            total += weight * W @ own @ W.conj().T
        return self.by_momentum(total)[..., self.spins, self.spins]

    @cached_property
    def _green(self):
        return self.green(self.frequencies)

    @cached_property
    def _real_green(self):
        return self.green(self.omega + 1j * self.eta) if "matsubara" in self.keys else self._green

    def green_function(self):
        return self._green

    def self_energy(self):
        h = self.by_momentum(self.on_lattice(self.quadratic).astype(complex))
        h = h[..., None, self.spins, self.spins]
        z = (self.frequencies + self["mu"])[:, None, None] * np.eye(h.shape[-1])
        return z - h - np.linalg.inv(self._green)

    def orbital_spectral_function(self):
        by_mode = -np.einsum("...aa->...a", self._real_green).imag / np.pi
        return by_mode.reshape(*by_mode.shape[:-1], self.cell_sites, -1).mean(axis=-1)

    def spectral_function(self):
        return self.orbital_spectral_function().mean(axis=-1)

    def density_of_states(self):
        return self.spectral_function().reshape(self.lattice.count, -1).mean(axis=0)
