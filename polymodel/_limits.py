"""Limits on a model, far above real use, that turn a hang into a quick error."""

# Of one power, and of one variable in the whole polynomial.
MAX_DEGREE = 1_000
# Levels of operations in a SymPy expression.
MAX_NESTING = 100_000
# Terms of an indexed SymPy Sum or Product, nested ones multiplied.
MAX_UNROLLED = 1_000_000
# Terms of an expanded polynomial.
MAX_TERMS = 5_000_000
# Terms of one product multiplied out in exact arithmetic, before like terms are merged.
MAX_EXACT_PRODUCT = 1_500_000
# Size of any value on the box; it leaves the backends room to add such values up.
MAX_MAGNITUDE = 1e290
# Integers beyond this are not all doubles.
MAX_INTEGER = 2**53
