"""The spectra of adding and removing one particle."""

from collections.abc import Callable

import numpy as np

from hpcclust.model.one_body import as_spinors
from hpcclust.observables.definition import Recipe, Setting, observable
from hpcclust.observables.quantities import Green, GreenValues, broadened

_SPECTRUM = {"energy_power": -1, "on_grid": True}
_MATRIX = "k", "omega", "site", "site"


@observable(axes=("k", "omega"), **_SPECTRUM)
def spectral_function(setting: Setting) -> Recipe:
    return _from_spectra(setting, lambda A: A.mean(axis=-1))


@observable(axes=("omega",), **_SPECTRUM)
def density_of_states(setting: Setting) -> Recipe:
    return _from_spectra(setting, lambda A: A.reshape(-1, *A.shape[-2:]).mean(axis=(0, 2)))


@observable(axes=("k", "omega", "site"), **_SPECTRUM)
def orbital_spectral_function(setting: Setting) -> Recipe:
    return _from_spectra(setting, lambda A: A if setting.sites > 1 else A[..., 0])


@observable(axes=("omega", "site"), **_SPECTRUM)
def orbital_density_of_states(setting: Setting) -> Recipe:
    def combine(A: np.ndarray) -> np.ndarray:
        by_site = A.reshape(-1, *A.shape[-2:]).mean(axis=0)
        return np.asarray(by_site if setting.sites > 1 else by_site[:, 0])

    return _from_spectra(setting, combine)


@observable(axes=_MATRIX, is_green=True, **_SPECTRUM)
def green_function(setting: Setting) -> Recipe:
    return Recipe((_whole(setting, np.inf),), lambda green: _on_lattice(setting, green.values))


@observable(axes=_MATRIX, energy_power=1, is_green=True, on_grid=True)
def self_energy(setting: Setting) -> Recipe:
    """Σ = z + μ - h(k) - G⁻¹, with the field as a part of h(k)."""
    model = setting.model
    cause = "a potential mixes" if model.potential else "open ends mix"
    setting.require(
        not (model.potential or model.open_ends),
        f"G to be diagonal in k, and {cause} momenta. green_function gives G(k, k)",
    )

    def combine(green: GreenValues) -> np.ndarray:
        if not model.interaction:
            return _on_lattice(setting, np.zeros_like(green.values))
        bands = _bands(setting)[:, None]
        free = green.energies[:, None, None] * np.eye(bands.shape[-1]) - bands
        return _on_lattice(setting, free - np.linalg.inv(green.values))

    # An error in G counts |z|² times in Σ, so far from the axis G must be better than usual.
    return Recipe((_whole(setting, model.energy_scale),), combine)


def _from_spectra(setting: Setting, combine: Callable[[np.ndarray], np.ndarray]) -> Recipe:
    """`combine` gets -Im G_aa / π as [*k, ω, site]. That is a mean over the spins that G has."""

    def by_site(green: GreenValues) -> np.ndarray:
        shape = *setting.model.lattice.shape, len(setting.real_axis), setting.sites, -1
        return combine(broadened(green.values).reshape(shape).mean(axis=-1))

    return Recipe((Green(setting.real_axis, setting.eta),), by_site)


def _whole(setting: Setting, coarsest: float) -> Green:
    setting.require(
        all(z.imag for z in setting.green_axis),
        f"T > 0 for matsubara = {len(setting.green_axis)}, which counts frequencies (2n + 1)πT. At "
        "T = 0 list them, such as matsubara = { start = 0.1, stop = 6.3, num = 32 }",
    )
    resolution = min(coarsest, *(z.imag for z in setting.green_axis))
    return Green(setting.green_axis, resolution, is_whole=True)


def _bands(setting: Setting) -> np.ndarray:
    """h(k) as [momentum, a, b], with the indices that G has."""
    model, sites = setting.model, setting.sites
    k = model.lattice.wave_vectors(np.arange(model.lattice.cells), model.twist)
    if model.conserves_spin:
        return np.asarray(model.cell.bloch(k)[0])
    by_site = np.arange(2 * sites).reshape(2, sites).T.ravel()
    return as_spinors(model.cell.bloch(k), model.cell.flip_bloch(k))[:, by_site[:, None], by_site]


def _on_lattice(setting: Setting, matrices: np.ndarray) -> np.ndarray:
    indices = matrices.shape[2:] * (matrices.shape[2] > 1)
    return matrices.reshape(*setting.model.lattice.shape, -1, *indices)
