"""The margins with which every bound pays for rounding. Each is argued here and nowhere else.

One operation errs by at most half of `rounding.EPS` times its result, unless it underflows. So a sum of
products in which no term passes through more than k operations is within k EPS times the summed sizes of its
terms, in whatever order it is evaluated, with nearly a factor of two to spare. Each bound counts its own k.
"""

# Multiplies an error bound that was itself computed in doubles. Sums and products of positive numbers lose a
# share of at most 2**-53 each, so this covers 2**32 of them in a row.
INFLATE = 1.0 + 2.0**-20

# Is added to an error bound. A product or quotient that underflows loses at most 2**-1075, and a sum nothing,
# so this covers 1e23 of them. Whatever later multiplies such a result must multiply this margin too.
UNDERFLOW = 1e-300

# The share by which a result of the maths library may be off. It is assumed, and tested, to be within 4
# units in the last place, or to underflow; the other half pays for a few operations on that result.
LIBRARY_ERROR = 8 * 2.0**-52

# A product at least this large has a rounding error that is itself a double, and that `fma` returns exactly:
# the factors' 106 bits all lie above 2**-1074.
LEAST_SAFE_PRODUCT = 2.0**-968

# The low part of a weight is never rounded to zero, but to this. Below LEAST_SAFE_PRODUCT, a weight that is
# not exact may be off by as much.
LEAST_DOUBLE = 5e-324

# Relative accuracy of the rational that stands for an irrational weight.
IRRATIONAL_ERROR = 2.0**-256
