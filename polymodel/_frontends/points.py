"""Between users' points, which map symbols to numbers, and arrays in the model's order."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import sympy

from polymodel._errors import OptionError
from polymodel._frontends.arrays import Array, Variable
from polymodel._frontends.complex_arrays import ComplexArray, ComplexVariable
from polymodel._frontends.numbers import explicit
from polymodel._frontends.translate import Translator, is_variable
from polymodel._model.builder import ModelBuilder, exact_bound
from polymodel._model.model import Model
from polymodel._model.text import brief
from polymodel._numerics.ragged import Floats

Point = dict[Any, float]


def to_array(model: Model, point: Any, role: str) -> Floats:
    """The point's coordinates, NaN where it gives none."""
    if not isinstance(point, Mapping):
        raise OptionError(f"{role} must be a dict from symbols to numbers, not {brief(point)}.")
    x = np.full(len(model.symbols), np.nan)
    for key, value in _in_real_variables(point, role):
        if isinstance(key, sympy.MatrixSymbol):
            symbols = np.array(explicit(key), dtype=object)
        elif isinstance(key, Variable) or (is_variable(key) and key in model.index):
            symbols = key.symbols if isinstance(key, Variable) else np.array(key, dtype=object)
        else:
            raise OptionError(f"{role} names {brief(key)}, which is not one of the problem's variables.")
        for symbol, number in zip(symbols.flat, _numbers(value, symbols.shape, key, role).flat, strict=True):
            if symbol in model.index:
                x[model.index[symbol]] = number
    return x


def _in_real_variables(point: Mapping[Any, Any], role: str) -> Iterator[tuple[Any, Any]]:
    for key, value in point.items():
        if not isinstance(key, ComplexVariable):
            yield key, value
            continue
        for variable, part in zip(key.variables, (np.real, np.imag), strict=True):
            yield variable, _numbers(part(value), key.shape, key, role)


def to_point(model: Model, x: Floats) -> Point:
    values = (x[: model.n_written] + 0.0).tolist()  # adding zero turns -0.0 into 0.0
    for position in np.flatnonzero(model.integer[: model.n_written]).tolist():
        values[position] = round(values[position])
    return dict(zip(model.symbols[: model.n_written], values, strict=True))


def values_at(array: Array, value_of: Callable[[Any], float], decimal: bool = False) -> Floats:
    """Accurate even where terms cancel, and NaN where an entry has none. `decimal` is the model's."""
    from polymodel._graph.accurate import root_values  # loads Numba

    if isinstance(array, ComplexArray):
        parts = values_at(array.stacked(), value_of, decimal)
        return np.asarray(parts[..., 0] + 1j * parts[..., 1])
    builder = ModelBuilder()
    translator = Translator(builder)
    roots = translator.nodes(array).ravel()
    x = np.array([value_of(symbol) for symbol in translator.variables], dtype=np.float64)
    for (symbol, node), value in zip(translator.variables.items(), map(exact_bound, x.tolist()), strict=True):
        builder.declare(node, symbol, value, value, False)
    graph = builder.graph(list(translator.variables.values()), roots, decimal)
    return root_values(graph, x, 0.0, decimal=decimal).reshape(array.shape)


def _numbers(value: Any, shape: tuple[int, ...], key: Any, role: str) -> Floats:
    try:
        if np.asarray(value).dtype.kind in "fiubO":
            numbers = np.broadcast_to(np.asarray(value, dtype=np.float64), shape)
            if np.isfinite(numbers).all():
                return numbers
    except (TypeError, ValueError, OverflowError):
        pass
    wanted = f"finite numbers of shape {shape}" if shape else "a finite number"
    raise OptionError(f"{role} gives {brief(key)} the value {brief(value)}; it needs {wanted}.")
