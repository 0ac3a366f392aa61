"""The toolkit's tolerances. Each is relative to the size of the set, axis by axis."""

import sys
from typing import Final

# Two boundaries closer than this are one. It absorbs data printed to ten digits.
TOLERANCE: Final = 1e-9

# What builds a set neglects only this share of a tolerance, so the set passes later checks.
STRICT: Final = 0.1

# This many tolerances are plainly more than the errors of both sides of a comparison.
PLAINLY: Final = 10

# A solver's answer must meet its optimality conditions to this, in a frame where the set is round.
CHECK: Final = 1e-10

# Solvers aim at this, so that their answers pass that check.
SOLVED: Final = CHECK / 10

# A set thinner than this, against the axes that it is tilted along, is flat.
FLAT: Final = 1e-11

# A row that changes by less than this along a flat set or a ray is level there. It is larger, so
# that what was flattened never tilts a row.
LEVEL: Final = 10 * FLAT

# A hull of points thinner than this is flat. It is larger still, so that a solid hull never has
# rows that look flat.
FLAT_HULL: Final = 3e-10

# What a short chain of floating-point products can lose, against the size of the terms summed.
ROUNDING: Final = 1e-13

# What one sum of products can lose. A coordinate that cancels to this is zero.
CANCELLED: Final = ROUNDING / 10

# What storing a number and one or two operations on it can lose.
LAST_DIGIT: Final = 1e-15

# The spacing of floats near 1.
EPS: Final = sys.float_info.epsilon

# However few digits a thin or distant set has, a hull merges nothing coarser than this.
COARSEST: Final = 1e-3

# Real sizes are taken to lie between this and its inverse, in the caller's units. That only breaks
# ties: sizes alone cannot tell rounding of 1e-16 beside 1 from 1 beside a stand-in of 1e16.
REAL_SIZE: Final = 1e9

# Numbers below this count as zero where they would be divided by or squared.
TINY: Final = 1e-150
