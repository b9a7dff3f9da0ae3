"""The list of kernels that Python calls, with their argument types: what is compiled ahead of time.

The test suite writes it (see tests/kernel_list.py). A line is a kernel's name and its types in JSON.
"""

import functools
import importlib
import json
import pkgutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types

from polymodel._numerics.kernels import KERNELS

LIST = Path(__file__).with_name("signatures.txt")


def listed() -> list[str]:
    return LIST.read_text().splitlines()


def to_line(name: str, arguments: Sequence[Any]) -> str:
    return f"{name} {json.dumps([_encode(kind) for kind in arguments])}"


def from_line(line: str) -> tuple[list[Any], tuple[Any, ...]]:
    """The kernels of that name, and the types. Raises LookupError if the source no longer fits the line."""
    name, _, text = line.partition(" ")
    try:
        importlib.import_module(name.partition(":")[0])
        arguments = tuple(map(_decode, json.loads(text)))
    except (ImportError, AttributeError) as error:
        raise LookupError(f"{name}: {error}") from error
    kernels = [kernel for kernel in KERNELS.get(name, ()) if kernel.__code__.co_argcount == len(arguments)]
    if not kernels:
        raise LookupError(f"{name}: there is no such kernel of {len(arguments)} arguments")
    return kernels, arguments


@functools.cache
def _simple_types() -> dict[str, Any]:
    kinds = [*vars(types).values(), numba.typeof(np.random.default_rng(0))]
    return {str(kind): kind for kind in kinds if isinstance(kind, types.Type)}


def _encode(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        record = kind.instance_class
        return {f"{record.__module__}:{record.__qualname__}": [_encode(field) for field in kind.types]}
    if isinstance(kind, types.BaseTuple):
        return [_encode(item) for item in kind.types]
    if isinstance(kind, types.Omitted):
        return {"omitted": kind.value}
    if isinstance(kind, types.Array) and kind.aligned:
        return f"{_encode(kind.dtype)} {kind.ndim} {kind.layout}{'' if kind.mutable else ' readonly'}"
    if str(kind) in _simple_types():
        return str(kind)
    raise TypeError(f"Pass kernels numbers, arrays and tuples of them, or teach {__name__} to write {kind}.")


def _decode(written: Any) -> Any:
    if isinstance(written, list):
        return types.BaseTuple.from_types([_decode(item) for item in written])
    if isinstance(written, dict):
        ((name, content),) = written.items()
        if name == "omitted":
            return types.Omitted(content)
        record = pkgutil.resolve_name(name)
        if len(record._fields) != len(content):
            raise LookupError(f"{name} no longer has {len(content)} fields")
        return types.BaseTuple.from_types([_decode(field) for field in content], record)
    if written in _simple_types():
        return _simple_types()[written]
    number, dimensions, layout, *readonly = written.split()
    return types.Array(_decode(number), int(dimensions), layout, readonly=bool(readonly))
