"""Observables that follow from the energies, or that have a search of their own in `chern/`."""

from hpcclust.observables.definition import FROM_ENERGIES, Recipe, Setting, observable

CHERN_NUMBERS = ("chern_number", "spin_chern_number")


@observable("spin_gap", energy_power=1, temperature="zero", needs_spin=True, is_least=True)
@observable("entropy", "specific_heat", temperature="positive")
@observable("compressibility", energy_power=-1, temperature="positive")
@observable("spin_susceptibility", energy_power=-1, temperature="positive", needs_spin=True)
@observable("chern_number", temperature="zero", companions=(("chern_gap", 1), ("chern_reason", 0)))
@observable(
    "spin_chern_number",
    temperature="zero",
    companions=(("spin_chern_gap", 1), ("spin_chern_reason", 0)),
    needs_spin=True,
)
def from_energies(setting: Setting) -> Recipe:
    return FROM_ENERGIES
