"""The few relative tolerances from which the package's other thresholds follow."""

#: What double precision leaves of a long sum. A share below it is zero.
ROUNDING = 1e-13
#: Two numbers that come by different arithmetic are equal if they agree to this share.
EQUAL = 1e-10
#: Levels within this share of each other are one degenerate level.
DEGENERATE = 1e-8
#: A share, such as a weight outside a box, that no result shows.
NEGLIGIBLE = 1e-6
#: A share that a user could see in a result, and from which a check speaks.
NOTICEABLE = 1e-3
#: The share of an interaction energy by which a result may be off without a warning.
TOLERATED = 0.03
