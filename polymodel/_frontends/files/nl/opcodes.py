"""AMPL's numbers for its operators."""

PLUS, MINUS, TIMES, DIVIDE, POWER, LESS = 0, 1, 2, 3, 5, 6
MIN, MAX, NEGATE, SUM = 11, 12, 16, 54
ATAN2, SQUARE, SIGNPOW = 48, 77, 80
CONSTANT_EXPONENT, CONSTANT_BASE = 76, 78  # powers too

# By the builder's name.
FUNCTIONS = {
    "floor": 13,
    "ceil": 14,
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
# AMPL writes a piecewise-linear term out unless it is told not to.
REFUSED = {56: "precision", 64: "a piecewise-linear term"}

MOD, IF, DIV, ROUND, TRUNC, COUNT, NUMBER_OF = 4, 35, 55, 57, 58, 59, 60
OR, AND, NOT, FOR_ALL, EXISTS, IMPLIES, IFF, ALL_DIFFERENT, SOME_SAME = 20, 21, 34, 70, 71, 72, 73, 74, 75
GREATER = 29
# Those from 62 on are atleast, atmost, exactly and their negations, which compare a number with a count.
COMPARISONS = {22: "<", 23: "<=", 24: "==", 28: ">=", GREATER: ">", 30: "!="}
COMPARISONS |= {62: "<=", 63: ">=", 66: "==", 67: ">", 68: "<", 69: "!="}
