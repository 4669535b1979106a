"""The Hubbard model in momentum space, by clusters of momenta."""
