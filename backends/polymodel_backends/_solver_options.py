"""The `solver_options` of a backend that wraps another library's solver."""

from collections.abc import Mapping
from typing import Any

from polymodel import OptionError


def check_solver_options(options: object) -> dict[str, Any]:
    if options is None:
        return {}
    if not isinstance(options, Mapping) or not all(isinstance(name, str) for name in options):
        raise OptionError(f"solver_options must be a dict from option names to values, not {options!r}.")
    return dict(options)
