"""The one way this project compiles a function with Numba."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event

from polymodel._numerics.kernels import KERNELS, notice

try:
    from polymodel._numerics.kernels import store
except (ImportError, AttributeError) as error:  # it rests on private names, which Numba may move
    notice.faults.append(error)

F = TypeVar("F", bound=Callable[..., Any])

_HAS_STORE = not notice.faults
# Numba does not document these options. They only save time, so they are left out where it lacks them.
_OPTIONS = getattr(getattr(numba.njit(lambda: None), "targetdescr", None), "options", None)
_LACKING = {
    name for name in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper") if not hasattr(_OPTIONS, name)
}

event.register("numba:compile", notice.Compiling())


def _importing() -> str:
    frame = sys._getframe()
    while frame.f_code.co_name != "<module>" and frame.f_back is not None:
        frame = frame.f_back
    return frame.f_globals.get("__name__", "")


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile on first call, without the GIL, with IEEE division, cached on disk where that is possible."""

    def compile_lazily(target: F) -> F:
        settings = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
        dispatcher = numba.njit(**{key: settings[key] for key in settings if key not in _LACKING})(target)
        if dispatcher is not target:  # as it is under NUMBA_DISABLE_JIT
            if _HAS_STORE:
                dispatcher._cache = store.KernelCache(dispatcher)
            KERNELS.setdefault(f"{_importing()}:{target.__qualname__}", []).append(dispatcher)
        return dispatcher

    return compile_lazily if function is None else compile_lazily(function)


def subroutine(function: F) -> F:
    """A kernel that allocates nothing and that only other kernels call. It compiles faster for having no
    entry from Python, which for a NamedTuple of arrays is most of a short kernel's code.
    """
    return kernel(_nrt=False, no_cpython_wrapper=True)(function)


def brief(function: F) -> F:
    """A kernel that allocates nothing and keeps the GIL: handing that over would take longer than it runs."""
    return kernel(_nrt=False, nogil=False)(function)


def direct(compiled: F) -> F:
    """Calls a kernel without Numba's look at every array of its arguments, which takes 35 us for an LP.

    Only the arguments' classes are checked, so pass only arrays whose types one constructor has fixed.
    The tests check the full types of every call.
    """
    dispatcher: Any = compiled
    if not hasattr(dispatcher, "typeof_pyval"):  # as under NUMBA_DISABLE_JIT
        return compiled
    entries: dict[tuple[type, ...], Any] = {}

    def call(*arguments: Any) -> Any:
        if entry := entries.get(classes := tuple(map(type, arguments))):
            return entry(*arguments)
        result = dispatcher(*arguments)
        entries[classes] = dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
        return result

    return cast(F, call)
