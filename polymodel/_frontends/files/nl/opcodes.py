"""AMPL's numbers for its operators."""

PLUS, MINUS, TIMES, DIVIDE, POWER, LESS = 0, 1, 2, 3, 5, 6
MIN, MAX, NEGATE, SUM = 11, 12, 16, 54
ATAN2, SQUARE, SIGNPOW = 48, 77, 80
CONSTANT_EXPONENT, CONSTANT_BASE = 76, 78  # powers too

# By the builder's name.
FUNCTIONS = {
    "abs": 15,
    "tanh": 37,
    "tan": 38,
    "sqrt": 39,
    "sinh": 40,
    "sin": 41,
    "log10": 42,
    "log": 43,
    "exp": 44,
    "cosh": 45,
    "cos": 46,
    "atanh": 47,
    "atan": 49,
    "asinh": 50,
    "asin": 51,
    "acosh": 52,
    "acos": 53,
    "expit": 79,  # AMPL's logistic
}
# Each of these jumps, but for the piecewise-linear term, which AMPL writes out unless it is told not to.
REFUSED = {
    4: "mod",
    13: "floor",
    14: "ceil",
    35: "if-then-else",
    55: "div",
    56: "precision",
    57: "round",
    58: "trunc",
    59: "count",
    60: "numberof",
    64: "a piecewise-linear term",
}
