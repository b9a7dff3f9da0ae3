"""Arrays of conditions: `x > 0`, and what `&`, `|`, `^` and `~` make of comparisons."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from polymodel._errors import ModelError
from polymodel._frontends import array_operations as operations
from polymodel._frontends.conditions import Condition
from polymodel._frontends.translate import Recorded
from polymodel._graph.builder import GraphBuilder
from polymodel._model.text import brief
from polymodel._numerics.ragged import Ints


class Logical:
    """The operators of a condition, and of a constraint that is used as one."""

    __slots__ = ()

    def __and__(self, other: Any) -> "ArrayCondition":
        return _combined("all", self, other)

    def __or__(self, other: Any) -> "ArrayCondition":
        return _combined("any", self, other)

    def __xor__(self, other: Any) -> "ArrayCondition":
        return _combined("odd", self, other)

    __rand__, __ror__, __rxor__ = __and__, __or__, __xor__

    def __invert__(self) -> "ArrayCondition":
        return _negated(self)

    def __bool__(self) -> NoReturn:
        raise ModelError(
            "A constraint has no truth value. Write 0 <= x <= 1 as two constraints, and | for `or`."
        )

    def __getitem__(self, _key: Any) -> NoReturn:
        raise ModelError(
            "A comparison of arrays cannot be indexed or iterated. Index the arrays first, or use np.sum, "
            "np.any or np.all in place of Python's sum, any or all."
        )

    def any(self, axis: Any = None) -> "ArrayCondition":
        return as_condition(self).reduced(axis, "any")

    def all(self, axis: Any = None) -> "ArrayCondition":
        return as_condition(self).reduced(axis, "all")

    def sum(self, axis: Any = None) -> Any:
        return FUNCTIONS[np.sum](self, axis)

    def __array_function__(self, function: Any, _types: Any, arguments: Any, options: Any) -> Any:
        name = f"np.{function.__name__}"
        if function not in FUNCTIONS:
            raise ModelError(
                f"{name} does not take a constraint or a condition. List it among the constraints, where it "
                "holds for every entry, or make numbers of it with np.where(condition, 1, 0)."
            )
        try:
            return FUNCTIONS[function](*arguments, **options)
        except TypeError as error:
            raise ModelError(f"{name} of a condition does not take these arguments: {error}.") from None

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return self.__array_function__(function, (), inputs, options)


class ArrayCondition(Logical, Recorded):
    """Its translation is a NumPy array of `Truth`s. As a constraint it must hold in every entry."""

    @property
    def is_strict_comparison(self) -> bool:
        inner = self._operands[0] if self._emit is _negate else None
        return inner is not None and inner._emit is _compare and inner._data == ("<=",)

    def reduced(self, axis: Any, connective: str) -> "ArrayCondition":
        shape = np.shape(np.any(np.broadcast_to(False, self.shape), axis))
        return ArrayCondition(shape, _reduce, (self,), axis, connective)

    def __repr__(self) -> str:
        return f"<array of conditions, shape {self.shape}>"


def as_condition(thing: Any) -> ArrayCondition:
    if isinstance(thing, ArrayCondition):
        return thing
    if isinstance(thing, Condition):
        return ArrayCondition((), _single, (thing,))
    if isinstance(getattr(thing, "body", None), Recorded):  # a constraint
        entries = ArrayCondition(thing.body.shape, _compare, (thing.body,), "==" if thing.equality else "<=")
        return entries.reduced(-1, "all") if thing.paired else entries
    if isinstance(thing, Recorded) or (flags := np.array(thing)).dtype != bool:
        raise ModelError(f"{brief(thing)} is not a condition. Compare it with something, as in x != 0.")
    return ArrayCondition(flags.shape, _constant, (), flags)


def common_shape(*things: Any) -> tuple[int, ...]:
    shapes = [thing.shape for thing in things]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise ModelError(
            f"Arrays of shapes {', '.join(map(str, shapes))} do not broadcast together."
        ) from None


def shortfall(builder: GraphBuilder, truths: Any) -> Ints:
    return _each(builder.logic.shortfall, truths).astype(np.int64)


def select(builder: GraphBuilder, *operands: Any) -> Ints:
    """Conditions and choices in turn, and then the default."""

    def chosen(*entries: Any) -> int:
        truths = [*entries[:-1:2], builder.logic.constant(True)]
        return builder.logic.choose(zip(truths, map(int, (*entries[1::2], entries[-1])), strict=True))

    return _each(chosen, *operands).astype(np.int64)


def _combined(connective: str, *things: Any) -> ArrayCondition:
    conditions = tuple(map(as_condition, things))
    return ArrayCondition(common_shape(*conditions), _combine, conditions, connective)


def _negated(thing: Any) -> ArrayCondition:
    condition = as_condition(thing)
    return ArrayCondition(condition.shape, _negate, (condition,))


def _each(rule: Callable[..., Any], *arrays: Any) -> Any:
    entries = np.broadcast(*arrays)
    return np.fromiter((rule(*entry) for entry in entries), dtype=object).reshape(entries.shape)


def _single(_builder: GraphBuilder, truth: Any) -> Any:
    return np.array(truth, dtype=object)


def _constant(builder: GraphBuilder, flags: Any) -> Any:
    return _each(builder.logic.constant, flags)


def _compare(builder: GraphBuilder, nodes: Ints, relation: str) -> Any:
    return _each(lambda node: builder.logic.compare(int(node), relation), nodes)


def _negate(_builder: GraphBuilder, truths: Any) -> Any:
    return _each(lambda truth: ~truth, truths)


def _combine(builder: GraphBuilder, left: Any, right: Any, connective: str) -> Any:
    return _each(lambda *pair: getattr(builder.logic, connective)(pair), left, right)


def _reduce(builder: GraphBuilder, truths: Any, axis: operations.Axis, connective: str) -> Any:
    rows = operations._along_last(truths, axis)
    found = (
        getattr(builder.logic, connective)(rows[index].tolist()) for index in np.ndindex(rows.shape[:-1])
    )
    return np.fromiter(found, dtype=object).reshape(rows.shape[:-1])


# NumPy's functions that take a condition. `array_choices` adds those that make arrays of numbers.
FUNCTIONS: dict[Any, Any] = {
    np.any: lambda a, axis=None: as_condition(a).reduced(axis, "any"),
    np.all: lambda a, axis=None: as_condition(a).reduced(axis, "all"),
}
FUNCTIONS |= dict.fromkeys((np.logical_and, np.bitwise_and), partial(_combined, "all"))
FUNCTIONS |= dict.fromkeys((np.logical_or, np.bitwise_or), partial(_combined, "any"))
FUNCTIONS |= dict.fromkeys((np.logical_xor, np.bitwise_xor), partial(_combined, "odd"))
FUNCTIONS |= dict.fromkeys((np.logical_not, np.invert), _negated)
