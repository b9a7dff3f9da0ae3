import pytest

from polymodel._solve import registry as backend_registry


@pytest.fixture(autouse=True)
def registry():
    """Backends that a test registers do not outlive it."""
    before = dict(backend_registry._registered)
    yield
    backend_registry._registered.clear()
    backend_registry._registered.update(before)
