"""The list in `run --help`, which then needs no NumPy. Written by scripts/write_reference.py."""

LISTED = """
observables: charge_correlation, charge_order, charge_scattering, charge_scattering_spectrum,
charge_spectrum, charge_structure, chern_number, compressibility, density, density_of_states,
double_occupancy, drude_weight, entropy, green_function, kinetic_energy, magnetization,
momentum_distribution, operator_spectrum, operators, optical_conductivity,
orbital_density_of_states, orbital_occupation, orbital_spectral_function, pair_correlation,
pair_vertex, resistivity, self_energy, specific_heat, spectral_function, spin_chern_number,
spin_correlation, spin_gap, spin_order, spin_scattering, spin_scattering_spectrum,
spin_spectrum, spin_squared, spin_structure, spin_susceptibility, static_charge_susceptibility,
static_spin_susceptibility
"""
