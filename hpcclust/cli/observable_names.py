"""The list in `run --help`, which then needs no NumPy. Written by scripts/write_reference.py."""

LISTED = """
observables: spin_spectrum, charge_spectrum, spin_scattering_spectrum,
charge_scattering_spectrum, static_spin_susceptibility, static_charge_susceptibility,
spin_correlation, charge_correlation, charge_order, spin_order, spin_scattering,
charge_scattering, spin_chern_number, chern_number, spin_susceptibility, compressibility,
entropy, specific_heat, spin_gap, momentum_distribution, density, spin_structure,
charge_structure, spectral_function, density_of_states, orbital_spectral_function,
orbital_density_of_states, green_function, self_energy, double_occupancy, kinetic_energy,
magnetization, orbital_occupation, spin_squared, operators, operator_spectrum, pair_correlation,
pair_vertex, optical_conductivity, drude_weight, resistivity
"""
