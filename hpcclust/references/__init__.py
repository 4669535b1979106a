"""Energies of the Hubbard model itself: Bethe ansatz and DMRG."""
