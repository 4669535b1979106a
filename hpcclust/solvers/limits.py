"""The sizes of block, in states, up to which a dense matrix is the better way to each result."""

# The lowest level. Beyond this, the iterative solvers are quicker.
TINY = 200
# Thermal sums inside a supercluster that is otherwise sampled at random.
UNSAMPLED = 500
# A spectrum at T = 0, from every level in place of a continued fraction.
LEHMANN = 640
# Ground states that a very small term selects: three dense eigenproblems of a few seconds each.
GRADED = 2000
# Every level at T > 0. This is the largest block of 8 orbitals with nothing conserved.
EXACT_THERMAL = 5000
