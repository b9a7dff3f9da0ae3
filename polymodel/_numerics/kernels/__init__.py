"""Keeps compiled kernels on disk, and compiles them ahead of time."""

from typing import Any

# By "module:name". The module is the one whose import makes the kernel, so closures can be found again too.
KERNELS: dict[str, list[Any]] = {}
