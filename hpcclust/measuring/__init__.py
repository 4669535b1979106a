"""From the states of one supercluster to the quantities that observables are made of."""
