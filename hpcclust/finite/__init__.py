"""From the solved superclusters of a finite lattice to the values of its points.

A *point* is one row of a scan: a model at one T, field, and μ, filling or particle number.
Tables are indexed [orbit, N, Sᶻ sector], where an *orbit* is a set of superclusters that symmetry
makes equivalent. An *entry* is one element of such a table.
"""
