"""A digest of all that decides a kernel's machine code, wherever it is defined.

It follows what Numba follows: globals, closures, defaults and attributes of modules, and through them other
kernels, tables, classes, intrinsics and overloads. Paths, line numbers, comments and docstrings are left out.
"""

import enum
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import imputils
from numba.core.typing.templates import builtin_registry
from numba.extending import _Intrinsic, is_jitted

# What these define is known by name. Python's and Numba's versions are part of every key.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy", "sympy"}
_PLAIN = {type(None), type(...), bool, int, float, complex, str, bytes, range, slice}


class Opaque(Exception):
    """An object whose content cannot be read. A kernel that depends on one is not cached."""


class Fingerprint:
    """The `digest` of an object and all that it refers to, and the `kernels` among those."""

    def __init__(self, root: Any) -> None:
        self.kernels: list[Any] = []
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each object, so that its id is not reused
        self.digest = hashlib.sha256(self._describe(root).encode()).hexdigest()

    def _describe(self, value: Any) -> str:
        if type(value) in _PLAIN:
            return repr(value)
        if type(value) in (tuple, list):
            items = [repr(item) if type(item) in _PLAIN else self._describe(item) for item in value]
            return f"{type(value).__name__}({','.join(items)})"
        if isinstance(value, np.generic | np.dtype):
            return repr(value)
        if isinstance(value, set | frozenset):
            return "set" + self._describe(sorted(value, key=repr))
        if isinstance(value, tuple):
            return self._describe([type(value), *value])
        if isinstance(value, types.Type):
            return self._describe(_type_parts(value))
        if not isinstance(value, CodeType | np.ndarray):  # the rest can lead back to itself
            if id(value) in self._seen:
                return f"#{self._seen[id(value)][0]}"
            self._seen[id(value)] = len(self._seen), value
        if is_jitted(value):
            self.kernels.append(value)
        return "<" + self._describe(_parts(value))


def _parts(value: Any) -> list[Any]:
    if is_jitted(value):
        return ["kernel", sorted(value.targetoptions.items()), value.locals, value.py_func]
    if isinstance(value, _Intrinsic):
        return ["intrinsic", value._defn, value._ctor_kwargs]
    if isinstance(value, CodeType):
        flags = value.co_flags | inspect.CO_OPTIMIZED  # which Numba clears under a profiler
        shape = value.co_argcount, value.co_kwonlyargcount, flags, value.co_exceptiontable
        return [
            value.co_code,
            value.co_consts,
            repr((value.co_names, value.co_varnames, value.co_freevars, shape)),
        ]
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, dict):
        return ["dict", *value.items()]
    if isinstance(value, ModuleType):
        return ["module", value.__name__]
    if isinstance(value, enum.Enum):
        return [type(value), value.name]
    if isinstance(value, functools.partial):
        return ["partial", value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return ["method", value.__func__, value.__self__]
    if isinstance(value, property):
        return ["property", value.fget]
    if isinstance(value, FunctionType) and not _is_library(value.__globals__.get("__name__")):
        return _function_parts(value)
    if isinstance(value, type) and not _is_library(value.__module__):
        return _class_parts(value)
    if hasattr(value, "__name__"):  # a library's function or class, perhaps wrapped around one of ours
        return [getattr(value, "__module__", None), value.__name__, getattr(value, "__wrapped__", None)]
    if _is_library(type(value).__module__) and " at 0x" not in repr(value):
        return [repr(value)]
    if _is_library(type(value).__module__):
        raise Opaque(repr(value))
    return [type(value), *value.__reduce_ex__(2)[1:3]]


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _type_parts(kind: Any) -> list[Any]:
    """The name of a Numba type does not tell which NamedTuple or which kernel it means."""
    if isinstance(kind, types.Dispatcher):
        return [kind.dispatcher]
    inner = [getattr(kind, name, None) for name in ("instance_class", "types")]
    return [type(kind), kind.name, *inner]


def _function_parts(function: FunctionType) -> list[Any]:
    code, docstring = function.__code__, function.__doc__
    if sys.flags.optimize:
        code = _unoptimised(code.co_filename).get(code, code)
        docstring = FunctionType(code, {}, closure=function.__closure__).__doc__
    if docstring is not None and code.co_consts[:1] == (docstring,):
        code = code.replace(co_consts=(None, *code.co_consts[1:]))
    names = list(dict.fromkeys(_names(code)))
    used = [(name, function.__globals__[name]) for name in names if name in function.__globals__]
    used += zip(code.co_freevars, (cell.cell_contents for cell in function.__closure__ or ()), strict=True)
    modules = {id(value) for _, value in used}
    for _, value in used:  # grows, for `package.module.name`
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            found = [(name, vars(value)[name]) for name in names if name in vars(value)]
            used += [row for row in found if not isinstance(row[1], ModuleType) or id(row[1]) not in modules]
            modules |= {id(member) for _, member in found}
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__module__, code.co_qualname, code, defaults, used, _overloads(function)]


@functools.cache
def _unoptimised(path: str) -> dict[CodeType, CodeType]:
    """For each function of a file, its code without Python's -O or -OO, which change the bytecode.

    A function that differs from the file as it is now is not among the keys.
    """
    try:
        source = Path(path).read_bytes()
        modules = [compile(source, path, "exec", dont_inherit=True, optimize=level) for level in (-1, 0)]
    except (OSError, SyntaxError):
        return {}
    return dict(_paired(*modules))


def _paired(optimised: CodeType, plain: CodeType) -> Iterator[tuple[CodeType, CodeType]]:
    yield optimised, plain
    ours, theirs = (list(filter(inspect.iscode, code.co_consts)) for code in (optimised, plain))
    if len(ours) == len(theirs):  # or else an assert held a function
        for pair in zip(ours, theirs, strict=True):
            yield from _paired(*pair)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _overloads(function: FunctionType) -> list[Any]:
    """What `@overload(function)` has registered."""
    kinds = [kind for target, kind in builtin_registry.globals if target is function]
    return [
        (template._overload_func, template._jit_options)
        for kind in kinds
        for template in kind.templates
        if hasattr(template, "_overload_func")
    ]


def _class_parts(kind: Any) -> list[Any]:
    name = kind.__module__, kind.__qualname__
    if issubclass(kind, enum.Enum):
        return [name, [(key, member.value) for key, member in kind.__members__.items()]]
    if issubclass(kind, tuple):  # compiled code cannot call a NamedTuple's methods
        return [name, getattr(kind, "_fields", ()), getattr(kind, "_field_defaults", {})]
    if issubclass(kind, types.Type):  # its operators are registered by statements that nothing refers to
        lowered = [row for row in imputils.builtin_registry.functions if any(t is kind for t in row[2])]
        return [name, _source(inspect.getfile(kind)), lowered]
    members = [row for row in vars(kind).items() if not row[0].startswith("_abc") and not _is_special(row[0])]
    return [name, kind.__bases__, members, vars(kind).get("__init__"), vars(kind).get("__call__")]


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__")


@functools.cache
def _source(path: str) -> str:
    return hashlib.sha256(Path(path).read_text(encoding="utf-8").encode()).hexdigest()
