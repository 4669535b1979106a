"""The user's own `operators`, each of which gets columns under its name."""

from typing import Any

import numpy as np

from hpcclust.model.fermions import hermitian_parts
from hpcclust.observables.definition import OBSERVABLES, Recipe, Setting, observable
from hpcclust.observables.quantities import Means, Operators, Response, broadened


@observable("operators", per_operator="")
def expectation_values(setting: Setting) -> Recipe:
    names, operators = _named(setting)
    are_complex = [bool(hermitian_parts(operator)[1]) for operator in operators]

    def combine(means: np.ndarray) -> dict[str, Any]:
        columns = zip(names, means.tolist(), are_complex, strict=True)
        return {name: mean if is_complex else mean.real for name, mean, is_complex in columns}

    return Recipe((Means(operators),), combine)


@observable(axes=("cluster_q", "omega"), energy_power=-1, on_grid=True, per_operator="_spectrum")
def operator_spectrum(setting: Setting) -> Recipe:
    names, operators = _named(setting)
    setting.require_whole_clusters()
    if taken := next((name for name in names if f"{name}_spectrum" in OBSERVABLES), None):
        setting.require(False, f"another name than {taken}, since {taken}_spectrum is built in")

    def combine(values: np.ndarray) -> dict[str, Any]:
        spectra = broadened(values).reshape(len(names), *setting.model.Nc.shape, -1)
        return {f"{name}_spectrum": own for name, own in zip(names, spectra, strict=True)}

    return Recipe((Response(operators, setting.real_axis),), combine)


def _named(setting: Setting) -> tuple[tuple[str, ...], Operators]:
    example = '{ spins = "Sz[0] Sz[1]" }'
    setting.require(setting.operands.operators, f"the key operators, such as operators = {example}")
    names, operators = zip(*setting.operands.operators, strict=True)
    if any(operator.bodies > 1 for operator in operators):
        setting.require_whole_clusters()
    return names, operators
