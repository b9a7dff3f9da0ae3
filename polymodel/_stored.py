"""The format of pickles: its version, and the names that earlier formats use.

From format 2 on, a pickle starts with a call of `blank`, so this module and that function never move. Public
classes are stored by their public names and a model as plain data. Only expressions of arrays, `Given` bounds
and backends' `details` name private modules: whoever moves one adds a row to `_MOVED`.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from polymodel._errors import ModelError
from polymodel._graph.graph import Graph, Tape
from polymodel._model.model import Model

FORMAT = 2

_MOVED = {
    "polymodel._model.array_operations": "polymodel._frontends.array_operations",
    "polymodel._model.arrays": "polymodel._frontends.arrays",
    "polymodel._model.domain": "polymodel._frontends.domain",
    "polymodel._model.objective": "polymodel._frontends.objective",
    "polymodel._model.problem": "polymodel._problem",
    "polymodel._tape": "polymodel._graph",
    "polymodel._tape.graph": "polymodel._graph.graph",
    "polymodel._tape.jacobian": "polymodel._graph.jacobian",
}


class Stored:
    """A base for the public classes, whose pickles then carry the format's version."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        kind = type(self)
        is_public = getattr(sys.modules["polymodel"], kind.__name__, None) is kind
        return blank, (FORMAT, kind.__name__ if is_public else kind), self.__getstate__()


def blank(version: int, kind: Any) -> Any:
    """An object for pickle to fill. This runs before the state is read, which a newer format may break."""
    if version > FORMAT:
        raise ModelError(
            f"This pickle has format {version}, and this polymodel reads formats up to {FORMAT}. "
            "Upgrade polymodel."
        )
    return object.__new__(getattr(sys.modules["polymodel"], kind) if isinstance(kind, str) else kind)


def model_to_data(model: Model) -> dict[str, Any]:
    graph = model.graph
    fields = {name: getattr(model, name) for name in Model.__dataclass_fields__}
    return fields | {"graph": (graph.tape._asdict(), graph.rationals, graph.irrationals)}


def model_from_data(data: dict[str, Any]) -> Model:
    tape, rationals, irrationals = data["graph"]
    data = data | {"graph": Graph(Tape(**tape), rationals, irrationals)}
    return Model(**data)


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module(_MOVED[self.__name__]), name)


sys.modules.update({name: _Alias(name) for name in _MOVED})
