"""What a figure calls its columns and their values."""

import json
import math
import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from hpcclust.rows.parameters import axes
from hpcclust.terms import TERMS

_SYMBOLS = {
    "L": "$L$",
    "Nc": "$N_c$",
    "cells": "$N_c$",
    **{name: f"${term.symbol}$" for name, term in TERMS.items()},
    "h": "$h$",
    "V": "$V$",
    "beta": r"$\beta$",
    "phi": r"$\phi$",
    "T": "$T$",
    "mu": r"$\mu$",
    "up": r"$N_\uparrow$",
    "down": r"$N_\downarrow$",
    "omega": r"$\omega$",
    "matsubara": r"$\omega_n$",
    "energy": "energy per site",
    "reference": "reference energy per site",
    "error": "error in the energy per site",
    "relative_error": "relative error (%)",
    "kinetic_energy": "kinetic energy per site",
    "entropy": "entropy per site",
    "momentum_distribution": "$n(k)$",
    "spin_structure": "spin structure factor",
    "charge_structure": "charge structure factor",
    "spectral_function": r"$A(k, \omega)$",
    "chern_number": "Chern number",
    "spin_chern_number": "spin Chern number",
    "spin_chern_gap": "least gap over the spin twists",
    "chern_gap": "least gap over the twists",
    "spin_spectrum": r"$S(q, \omega)$ of the spin",
    "charge_spectrum": r"$S(q, \omega)$ of the charge",
    "orbital_spectral_function": r"$A_a(k, \omega)$",
    "orbital_density_of_states": "density of states",
    "spin_correlation": r"$\langle S^z_0 S^z_R \rangle_c$",
    "charge_correlation": r"$\langle n_0 n_R \rangle_c$",
    "pair_correlation": r"pair correlation $\langle \Delta^\dagger_0 \Delta_R \rangle$",
    "spin_scattering": "$S(Q)$ of the spin",
    "charge_scattering": "$S(Q)$ of the charge",
    "spin_scattering_spectrum": r"$S(Q, \omega)$ of the spin",
    "charge_scattering_spectrum": r"$S(Q, \omega)$ of the charge",
    "static_spin_susceptibility": r"$\chi(Q)$ of the spin",
    "static_charge_susceptibility": r"$\chi(Q)$ of the charge",
    "optical_conductivity": r"$\sigma(\omega)$",
    "drude_weight": "Drude weight",
    "drude_share": "Drude share",
    "resistivity": r"resistivity $\rho$",
    "spin_squared": r"$\langle S^2 \rangle$",
    "[a]": "$a$",
    "[b]": "$b$",
    "[length]": "distance",
    "green_function": r"$-\mathrm{Im}\,\mathrm{tr}\,G(k, \omega)$",
    "self_energy": r"$-\mathrm{Im}\,\mathrm{tr}\,\Sigma(k, \omega)$",
}


def label(name: str) -> str:
    return _SYMBOLS.get(name) or literal(name.strip("[]").replace("_", " "))


def spelled(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}".replace("-", "−")
    text = str(value)
    if re.fullmatch(r"[-+(0-9][-+0-9.e/(),x]*", text):
        return text.replace("x", "×")
    return "∞" if text == "inf" else literal(text)


def caption(settings: Iterable[tuple[str, Any]]) -> str:
    """Names and values as text for a figure, such as "U = 4, filling = 1"."""
    return ", ".join(_setting(name, value) for name, value in settings if value not in (None, ""))


def _setting(name: str, value: Any) -> str:
    if name in ("lattice", "hoppings"):
        return literal(str(value))
    if name == "[distance]":
        cell = spelled(value).replace("×", ", ").replace("-", "−")
        return f"$R$ = ({cell})" if "," in cell else f"$R$ = {cell}"
    if name == "[part]":
        return f"{value} part"
    if name == "[direction]":
        return f"along ${value}$"
    if name == "extra_waves":
        waves = ([item for item in wave.items() if item[1] != 0] for wave in json.loads(value))
        return ", ".join(f"wave ({caption(wave)})" for wave in waves)
    if name in ("twist", "phi", "flux"):
        return f"{label(name)} = {'×'.join(map(_angle, axes(value)))}"
    return f"{label(name)} = {spelled(value)}"


def _angle(radians: float) -> str:
    """An angle as text, such as 2π/3 where it is a simple fraction of π."""
    share = Fraction(abs(radians) / math.pi).limit_denominator(12)
    if not share or not math.isclose(share * math.pi, abs(radians)):
        return spelled(radians)
    times = str(share.numerator) if share.numerator > 1 else ""
    over = f"/{share.denominator}" if share.denominator > 1 else ""
    return f"{'−' if radians < 0 else ''}{times}π{over}"


def literal(text: str) -> str:
    """Escapes text so that Matplotlib doesn't read it as a formula."""
    return text.replace("$", r"\$")
