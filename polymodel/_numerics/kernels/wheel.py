"""Compiles kernels for a wheel, in a process that will never run them.

Numba gives every kernel an entry from Python. A wheel needs these only for the listed kernels, since the
others are linked into their callers.
"""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from numba.core import codegen
from numba.core.cpu import CPUContext
from numba.core.registry import cpu_target

from polymodel._numerics.kernels import KERNELS, files, processors, signatures, store

_ENTRY_PREFIX = "_ZN7cpython"  # of the symbols of entries from Python


class _BitcodeCache(store.KernelCache):
    """Shares callees among the processes of one build. No other may read them: most cannot be called."""

    def __init__(self, kernel: Any, folder: Path) -> None:
        super().__init__(kernel)
        self._first_digest = kernel._cache._first_digest
        self._folder = folder

    def path(self, signature: Any) -> Path:
        return self._folder / self.key(signature)

    def find(self, signature: Any) -> store.Entry | None:
        return files.read(self.path(signature)) or super().find(signature)


def compile_to_bitcode_only(lines: Sequence[str], scratch: Path) -> None:
    """From now on, a kernel that this process compiles or loads must not be called."""
    listed = set()
    for line in lines:  # imports them all first, since an import may call a kernel
        with contextlib.suppress(Exception):  # compiling the line will report it
            listed |= {(kernel.__module__, kernel.__qualname__) for kernel in signatures.from_line(line)[0]}
    cpu_target.target_context.refresh()
    for kernels in KERNELS.values():
        for kernel in kernels:
            kernel._cache = _BitcodeCache(kernel, scratch)
    create_entry = CPUContext.create_cpython_wrapper

    def create_entry_if_listed(context: Any, library: Any, function: Any, *rest: Any, **options: Any) -> None:
        if (function.modname, function.qualname) in listed:
            create_entry(context, library, function, *rest, **options)

    CPUContext.create_cpython_wrapper = create_entry_if_listed
    # Each of these would have LLVM make machine code and load it.
    codegen.JITCodeLibrary._finalize_specific = _finish_without_loading
    codegen.JITCodeLibrary.get_pointer_to_function = lambda library, name: 0
    codegen.JITCPUCodegen.set_env = lambda generator, name, environment: None


def _finish_without_loading(library: Any) -> None:
    """Making a callee's machine code also rewrites its loops in the bitcode, which saves some callers 6%.
    So it is made, and dropped. LLVM's strength reduction alone would do, but aborts on some kernels.
    """
    library._compiled_object = b""
    if not any(function.name.startswith(_ENTRY_PREFIX) for function in library._final_module.functions):
        processors.machine(processors.native()).emit_object(library._final_module)


def portable(entry: store.Entry) -> store.Entry:
    """With machine code for every processor of this platform."""
    if not any(name.startswith(_ENTRY_PREFIX) for name in entry.exports):
        raise LookupError("it has no entry from Python")
    machine_code = {kind: code for kind, code in entry.machine_code.items() if code}
    for kind in processors.worth_serving(entry.bitcode):
        if kind not in machine_code:
            machine_code[kind] = processors.lower(entry.bitcode, entry.exports, kind)
    return entry._replace(machine_code=machine_code)
