"""SymPy's functions: which become nodes, which are first written out, and which are refused."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.functions.special.polynomials import OrthogonalPolynomial
from sympy.matrices.expressions.matexpr import MatrixElement

from polymodel._errors import ModelError
from polymodel._frontends.numbers import explicit, without_floats
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.functions import NAMES
from polymodel._limits import MAX_DEGREE
from polymodel._model.text import brief

_RECIPROCALS = {"sec": "cos", "csc": "sin", "coth": "tanh", "sech": "cosh", "csch": "sinh"}
_OTHERS = {"Abs", "Max", "Min", "Pow", "cot", "atan2", "re", "im", "conjugate", "ceiling", "Heaviside", "Mod"}
_UNEVALUATED = sympy.Trace | sympy.Determinant | MatrixElement | sympy.Derivative | sympy.Subs

_REMEDIES = {
    "Derivative": "Call .doit() first.",
    "Integral": "Call .doit() first.",
    "Indexed": "Give it an integer index, or put it in a Sum or Product over that index.",
    "MatrixElement": "Give it integer indices from 0 up, or put it in a Sum or Product over them.",
}
_GENERAL = "Write it with powers, exp, log, sin, cos, Abs, Max and Min, or fit a polynomial to it on the box."


def is_function(thing: Any) -> bool:
    """Whether `function_node` takes it."""
    name = type(thing).__name__
    known = name in NAMES or name in _RECIPROCALS or name in _OTHERS
    return known and not isinstance(thing, AppliedUndef) and type(thing).__module__.startswith("sympy.")


def function_node(builder: GraphBuilder, thing: Any, arguments: Sequence[int]) -> int:
    name, x = type(thing).__name__, arguments[0]
    if name == "Pow" and thing.base.is_number and thing.base.is_negative and thing.exp.is_integer:
        return builder.signed_power(*arguments)
    if name == "Pow":
        return builder.pow(*arguments)
    if name in ("Heaviside", "Mod"):
        return builder.remainder(x, arguments[1]) if name == "Mod" else builder.heaviside(*arguments)
    if name == "ceiling":
        return builder.apply("ceil", x)
    if name in ("Max", "Min"):
        return builder.maximum(arguments) if name == "Max" else builder.minimum(arguments)
    if name in ("re", "im", "conjugate"):  # SymPy does not know that variables are real
        return builder.sum([x], [int(name != "im")])
    if name in _RECIPROCALS:
        return builder.real_power(builder.apply(_RECIPROCALS[name], x), -1)
    if name == "atan2":
        return builder.atan2(arguments[0], arguments[1], at_origin=False)
    if name == "cot":
        return builder.divide(builder.apply("cos", x), builder.apply("sin", x))
    if len(arguments) == 2:  # an unevaluated logarithm with its base
        return builder.divide(*(builder.apply("log", node) for node in arguments))
    return builder.apply(name.lower(), x)


def entropy_pair(factors: Sequence[Any]) -> tuple[Any, Any, Fraction] | None:
    """Among a product's factors: c * u, log(u), and the number c."""
    for logarithm in (
        factor for factor in factors if isinstance(factor, sympy.log) and len(factor.args) == 1
    ):
        terms = logarithm.args[0].as_coefficients_dict()
        for factor in factors:
            own = factor.as_coefficients_dict()
            if own.keys() == terms.keys() and all(terms.values()) and not factor.is_number:
                ratios = {without_floats(own[key]) / without_floats(terms[key]) for key in terms}
                if len(ratios) == 1 and (ratio := ratios.pop()).is_Rational:
                    return factor, logarithm, Fraction(ratio.p, ratio.q)
    return None


def written_out(thing: Any) -> Any:
    """An unevaluated form, evaluated as far as is possible and quick."""
    if isinstance(thing, sympy.Integral):
        quick = thing.function.is_polynomial(*thing.variables)
    elif isinstance(thing, OrthogonalPolynomial):
        quick = thing.args[0].is_Integer and abs(thing.args[0]) <= MAX_DEGREE
    else:
        quick = isinstance(thing, _UNEVALUATED)
    if not quick:
        return thing
    exact = without_floats(thing)
    if isinstance(exact, sympy.Trace | sympy.Determinant):
        exact = exact.func(explicit(exact.arg))
    done = exact.doit()
    return thing if done == exact else done


def refusal(thing: Any) -> ModelError:
    name = type(thing).__name__
    return ModelError(f"{brief(thing)} is not supported. {_REMEDIES.get(name, _GENERAL)}")
