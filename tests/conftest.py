import gc
import signal

import pytest
from numba import typeof
from numba._dispatcher import compute_fingerprint

from polymodel._numerics import jit
from polymodel._solve import registry as backend_registry

pytest_plugins = ["kernel_list"]

# A shell starts a background job with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """What is imported by now stays, so the collector need not visit it again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def _type_of(argument):
    try:
        return compute_fingerprint(argument)  # as Numba's dispatch does: `typeof` is many times slower
    except (NotImplementedError, ValueError):
        return typeof(argument)


def _checked_direct(kernel, direct=jit.direct):
    """`direct` reuses the machine code of its first call, which would misread an array of another type."""
    call, first = direct(kernel), {}

    def checked(*arguments):
        types = list(map(_type_of, arguments))
        expected = first.setdefault(tuple(map(type, arguments)), types)
        if types != expected:
            changed = next(k for k in range(len(types)) if types[k] != expected[k])
            raise TypeError(f"Argument {changed} of {kernel.__name__} is now {typeof(arguments[changed])}.")
        return call(*arguments)

    return kernel if call is kernel else checked


jit.direct = _checked_direct  # before any backend imports it


@pytest.fixture(autouse=True)
def registry():
    """Backends that a test registers do not outlive it."""
    before = dict(backend_registry._registered)
    yield
    backend_registry._registered.clear()
    backend_registry._registered.update(before)


@pytest.fixture
def brief_annealing(monkeypatch):
    """Where nothing closes the gap, `anneal` spends all of its budget. This leaves it a sixteenth."""
    from polymodel_backends import anneal

    budget = anneal.search_budget
    monkeypatch.setattr(anneal, "search_budget", lambda problem: budget(problem) / 16)
