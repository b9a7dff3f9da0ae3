"""A CVXPY problem as a polymodel Problem. Nothing here changes the CVXPY objects."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero

from polymodel._deadline import checkpoint
from polymodel._numerics.ragged import Ints
from polymodel._plugins import refusal, stoppable
from polymodel._problem import Problem
from polymodel.cvxpy._atoms import rule_for, unsupported
from polymodel.cvxpy._builder import Builder, Complex, Value, as_nodes, dense, is_nodes, part, parts
from polymodel.cvxpy._comparisons import Duals, compare
from polymodel.cvxpy._complex import CONES as COMPLEX_CONES
from polymodel.cvxpy._complex import is_complex, real_value
from polymodel.cvxpy._cones import CONES
from polymodel.cvxpy._elementwise import is_ambiguous
from polymodel.cvxpy._indicators import check_indicators
from polymodel.cvxpy._variables import ArrayVariable, ComplexVariable, stored_value

COMPARISONS = Equality, Inequality, Zero, NonPos, NonNeg
CONFLICT_CALL = "polymodel.cvxpy.conflict(problem)"


class Translation:
    def __init__(self, source: cp.Problem, builder: Builder | None = None) -> None:
        builder = self.builder = builder or Builder()
        self._seen: dict[int, tuple[Any, Value]] = {}  # holds the expression too, so that its id stays taken
        self.bases: list[tuple[Any, Ints]] = []  # of the powers that CVXPY's solvers read otherwise
        self._has_indicators = False
        variables = source.variables()
        self.variables = {
            v.id: (ComplexVariable if v.is_complex() else ArrayVariable)(v, builder, self._real)
            for v in stoppable(variables)
        }
        self.semidefinite_rows: dict[Any, range] = {}  # by variable
        for variable in variables:
            if variable.attributes["PSD"] or variable.attributes["NSD"]:
                first = builder.n_rows
                self._rows(cp.PSD(variable if variable.attributes["PSD"] else -variable), variable.name())
                self.semidefinite_rows[variable] = range(first, builder.n_rows)
        objective = int(as_nodes(builder, self._real(source.objective.expr)).item())
        self.duals = [self._constrain(c, f"constraints[{k}]") for k, c in enumerate(source.constraints)]
        if self._has_indicators:
            check_indicators(source)
        maximize = isinstance(source.objective, cp.Maximize)
        self.problem = Problem._from_model(builder.model(builder.with_domains(objective), maximize))
        vars(self.problem)["_conflict_call"] = CONFLICT_CALL

    def _value(self, expression: Any) -> Value:
        if not isinstance(expression, cp.Expression):
            return expression
        if id(expression) not in self._seen:
            self._seen[id(expression)] = expression, self._translate(expression)
        return self._seen[id(expression)][1]

    def _real(self, expression: Any) -> Value:
        value = self._value(expression)
        return real_value(expression, value, expression) if isinstance(expression, cp.Expression) else value

    def _translate(self, expression: Any) -> Value:
        if isinstance(expression, cp.Variable):
            return self.variables[expression.id].ids
        if isinstance(expression, cp.Constant | cp.Parameter):
            return _constant(expression)
        if isinstance(expression, cp.transforms.indicator):
            self._has_indicators = True
            for constraint in expression.args:
                self._rows(constraint, "indicator")
            return np.array(self.builder.constant(0))
        if not isinstance(expression, Atom):
            raise unsupported(expression)
        rule, for_complex, operands = rule_for(expression)
        args = [self._value(operand) for operand in operands]
        checkpoint()
        if not any(map(is_nodes, args)):
            return _constant(expression, [self._value(arg) for arg in expression.args])
        if for_complex and any(map(is_complex, args)):
            rule = for_complex
        else:
            args = [real_value(*pair, expression) for pair in zip(operands, args, strict=True)]
        if isinstance(made := rule(self.builder, expression, args), Complex):
            if made.real is None and not expression.is_complex():  # it takes kron(1j, 1j) for imaginary
                raise refusal(
                    expression, "CVXPY takes it for real, but it is imaginary. Put real() around real factors"
                )
            for nodes in filter(is_nodes, parts(made)):
                self.builder.guard(nodes)
            return made
        nodes = np.asarray(made).reshape(expression.shape)
        self.builder.guard(nodes)
        if is_ambiguous(expression):
            self.bases.append((expression, args[0]))
        return nodes

    def _constrain(self, constraint: Any, name: str) -> Duals:
        return self._rows(constraint, name)

    def _rows(self, constraint: Any, name: str) -> Duals:
        if isinstance(constraint, COMPARISONS):
            return self._compare(constraint, name)
        if (kind := next((kind for kind in type(constraint).__mro__ if kind in CONES), None)) is None:
            raise unsupported(constraint)
        args = list(map(self._value, constraint.args))
        if kind in COMPLEX_CONES and any(arg.is_complex() for arg in constraint.args):
            return COMPLEX_CONES[kind](self.builder, constraint, args, name)
        reals = (real_value(*pair, constraint) for pair in zip(constraint.args, args, strict=True))
        return CONES[kind](self.builder, constraint, [as_nodes(self.builder, arg) for arg in reals], name)

    def _compare(self, constraint: Any, name: str) -> Duals:
        """A comparison that CVXPY takes for real, as it does all inequalities, is one of real parts."""

        def of_part(k: int, name: str) -> Duals:
            return compare(self.builder, constraint, name, lambda side: part(self._value(side), k))

        first = self.builder.n_rows
        real = of_part(0, name)
        if not constraint.expr.is_complex():
            return real
        if not isinstance(constraint, Equality | Zero):
            raise refusal(constraint, "complex numbers have no order. Use real, imag or abs of them")
        count = self.builder.n_rows - first
        imag = of_part(1, f"{name}.imag")
        for row in range(first, first + count):
            self.builder.pair_rows(row, row + count)
        return lambda multipliers: [real(multipliers)[0] + 1j * imag(multipliers)[0]]


def _constant(expression: Any, args: list[Value] | None = None) -> Any:
    """An atom is computed from `args`, since its `.value` can have the wrong shape, as upper_tri's has."""
    for parameter in expression.parameters():
        if stored_value(parameter) is None:
            raise refusal(parameter, "the Parameter has no value")
    if args and isinstance(expression, cp.lambda_max) and not _is_hermitian(args[0]):
        raise refusal(expression, "its matrix is not symmetric")  # `numeric` would read one triangle
    value = expression.numeric(args) if args and expression.size else stored_value(expression)
    is_sparse = scipy.sparse.issparse(value)
    if np.isnan(value.tocoo().data if is_sparse else value).any():
        raise refusal(expression, "it contains NaN")
    kind = complex if np.iscomplexobj(value) and np.sum(abs(value.imag)) else float
    value = value if kind is complex else np.real(value)
    return value.astype(kind) if is_sparse else np.asarray(value, dtype=kind).reshape(expression.shape)


def _is_hermitian(constant: Value) -> bool:
    real, imag = map(dense, parts(constant))
    return np.allclose(real + 1j * imag, real.mT - 1j * imag.mT)
