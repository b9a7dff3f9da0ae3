"""Which rule translates an atom, and what to write instead of one that has none."""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.elementwise.power import Power

from polymodel._errors import ModelError
from polymodel._frontends import array_operations as operations
from polymodel._model.builder import ModelBuilder
from polymodel._numerics.ragged import Ints
from polymodel._plugins import refusal
from polymodel.cvxpy import _complex, _elementwise, _jumps, _matrices, _polynomials, _reductions
from polymodel.cvxpy._builder import Builder, Rule, Value, as_nodes
from polymodel.cvxpy._elementwise import exponent_of
from polymodel.cvxpy._polynomials import whole_power

_RULES = _polynomials.RULES | _elementwise.RULES | _reductions.RULES | _matrices.RULES | _jumps.RULES

_REMEDIES = {
    "PartialProblem": "Add its objective and constraints to the problem's own",
    "SuppFuncAtom": "To maximise it, use y @ x and add the constraints on x to the problem's own",
}


def unsupported(thing: Any) -> ModelError:
    name = type(thing).__name__
    remedy = _REMEDIES.get(name, "Write it with other atoms, or use one of CVXPY's convex solvers")
    return refusal(thing, f"{name} is not supported. {remedy}")


def _refuse(_builder: Builder, atom: Any, _args: list[Value]) -> Ints:
    raise unsupported(atom)


def _is_even_power_of_norm(atom: Any) -> bool:
    """abs(x)**2 and norm(x)**2 are polynomials, though abs(x) and norm(x) are not."""
    if not isinstance(atom, Power) or not isinstance(atom.args[0], cp.abs | cp.Pnorm) or atom.is_constant():
        return False
    order = atom.args[0].p if isinstance(atom.args[0], cp.Pnorm) else 2
    return order > 0 and order % 2 == 0 and exponent_of(atom) > 0 and exponent_of(atom) % order == 0


def _power_of_norm(builder: Builder, atom: Any, inner: list[Value]) -> Ints:
    norm, nodes, order = atom.args[0], inner[0], 1
    if _complex.is_complex(nodes):
        nodes, order = _complex.squared_moduli(builder, nodes), 2
    if isinstance(norm, cp.Pnorm):
        nodes = operations.sum(builder, whole_power(builder, nodes, int(norm.p) // order), norm.axis)
        order = int(norm.p)
    return whole_power(builder, nodes, int(exponent_of(atom)) // order)


def _perspective(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    # The variable's own bound counts, even for a builder that hides bounds.
    if ModelBuilder.bounds(builder, args[0].item())[0] <= 0:
        raise refusal(
            atom,
            "a perspective at s = 0 is a limit, which is not supported. Give s a positive lower bound, as in "
            "Variable(bounds=[1e-6, None]), or write it with quad_over_lin or rel_entr",
        )
    return operations.multiply(builder, args[0], as_nodes(builder, args[1]))


def _scaled_down(atom: Any) -> Any:
    """The f(x / s) of a perspective."""
    scale = cp.reshape(atom.args[0], (), order="C")
    quotients = {id(x): given / scale for x, given in zip(atom.f.variables(), atom.args[1:], strict=True)}
    try:
        return atom.f.tree_copy(quotients)
    except ValueError as error:
        raise refusal(atom, f"its function does not take x / s: {str(error).rstrip('.')}") from None


def rule_for(atom: Any) -> tuple[Rule, Rule | None, list[Any]]:
    """The rule, that for complex arguments if there is one, and the expressions that they need translated."""
    if _is_even_power_of_norm(atom):
        return _power_of_norm, _power_of_norm, atom.args[0].args
    if type(atom).__module__ == cp.perspective.__module__:  # its class has had two names
        return _perspective, None, [atom.args[0], _scaled_down(atom)]
    # A subclass that computes something else must not inherit a rule.
    kind = next((kind for kind in type(atom).__mro__ if kind in _RULES or "numeric" in vars(kind)), object)
    return _RULES.get(kind, _refuse), _complex.RULES.get(kind), atom.args
