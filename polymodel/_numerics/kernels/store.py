"""Compiled kernels on disk, each under a name made from its content, so that none is ever stale.

Numba's own cache looks at the kernel's file only, and so misses a change in a callee or a constant elsewhere.
"""

import functools
import hashlib
import itertools
import pickle
import re
import secrets
import sys
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
from llvmlite import binding as llvm
from numba.core import caching, compiler, serialize, sigutils
from numba.core.bytecode import FunctionIdentity
from numba.core.runtime import _nrt_python

from polymodel._numerics.kernels import files, notice, processors
from polymodel._numerics.kernels.fingerprint import Fingerprint, Opaque

FunctionIdentity._unique_ids  # noqa: B018 (should it move, better no files than symbols that clash)

_FORMAT = 3
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


class Entry(NamedTuple):
    """One kernel, compiled for one signature."""

    name: str
    machine_code: dict[str, bytes]  # by processor
    bitcode: bytes  # for inlining into callers, and for making machine code for other processors
    exports: list[str]  # the kernel's symbol, and that of its entry from Python if it has one
    needs: list[str]  # the symbols that it takes from the process
    description: bytes  # the rest of Numba's CompileResult


class KernelCache(caching.NullCache):
    """Takes the place of one dispatcher's cache. Looks among the wheel's kernels, then the user's."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._first_digest: str | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            entry = self.find(signature)
            compiled = entry and _load(entry, context)
        except (
            Exception
        ) as error:  # an Opaque global, or a Numba whose internals differ: it can still compile
            notice.log.debug("Could not load %s.", self._kernel.__name__, exc_info=True)
            if not isinstance(error, Opaque):
                notice.faults.append(error)
            compiled = None
        if compiled is None:
            _keep_symbols_apart()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if compiled.library.has_dynamic_globals or compiled.lifted:  # it holds addresses of this process
                return
            if not any(map(_was_patched, Fingerprint(self._kernel).kernels)):
                files.write(self.path(signature), _pack(compiled))
        except Exception:  # as in loading
            notice.log.debug("Could not keep %s.", self._kernel.__name__, exc_info=True)

    def find(self, signature: Any) -> Entry | None:
        key = self.key(signature)
        for path in (files.BUILT / key, files.local(key, processors.native())):
            entry = files.read(path)
            if entry is not None and processors.choose(entry.machine_code):
                return entry
        return None

    def path(self, signature: Any) -> Path:
        """Where this process keeps what it compiles."""
        return files.local(self.key(signature), processors.native())

    def key(self, signature: Any) -> str:
        """Names all that decides the compiled code, but for the processor."""
        digest = Fingerprint(self._kernel).digest
        self._first_digest = self._first_digest or digest
        arguments = Fingerprint(tuple(sigutils.normalize_signature(signature)[0])).digest
        whole = hashlib.sha256(f"{digest} {arguments} {_toolchain()}".encode())
        return f"{self._kernel.__name__.strip('<>')}-{whole.hexdigest()[:32]}"


def _toolchain() -> list[Any]:
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    platform = re.sub(r"[\d.]+$", "", llvm.get_process_triple())  # macOS appends its version
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return [_FORMAT, python, platform, numba.__version__, llvmlite.__version__, settings]


def _pack(compiled: Any) -> Entry:
    (name, _, (machine_code, bitcode)), *description = compiled._replace(type_annotation="")._reduce()
    module = compiled.library._final_module
    symbols = {symbol.name: symbol.is_declaration for symbol in (*module.functions, *module.global_variables)}
    entries = compiled.fndesc.llvm_func_name, compiled.fndesc.llvm_cpython_wrapper_name
    exports = [symbol for symbol in entries if symbol in symbols]
    needs = [symbol for symbol, declared in symbols.items() if declared and not symbol.startswith("llvm.")]
    machine_code = {processors.native(): machine_code}
    return Entry(name, machine_code, bitcode, exports, needs, serialize.dumps(description))


def _load(entry: Entry, context: Any) -> Any:
    """Leaves Numba's registries empty if it can: filling them takes longer than a small solve."""
    _export_runtime()
    if not all(map(llvm.address_of_symbol, entry.needs)):
        context.refresh()
        if not all(map(llvm.address_of_symbol, entry.needs)):  # LLVM would abort
            return None
    # Numba would parse the bitcode now, only to learn these names. Just a caller being compiled needs more.
    outline = llvm.parse_assembly(
        "\n".join(f'@"{name}" = global i8 0' for name in entry.exports)
    ).as_bitcode()
    library = entry.name, "object", (processors.choose(entry.machine_code), outline)
    compiled = compiler.CompileResult._rebuild(context, library, *pickle.loads(entry.description))
    compiled.library._get_module_for_linking = functools.cache(lambda: llvm.parse_bitcode(entry.bitcode))
    return compiled


@functools.cache
def _export_runtime() -> None:
    """The half of Numba's `rtsys.initialize` that compiled code needs. The other half compiles."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _was_patched(kernel: Any) -> bool:
    """Whether a global has changed since the kernel was first used. Its code may then hold the old value."""
    first = getattr(kernel._cache, "_first_digest", None)
    return first is not None and first != Fingerprint(kernel).digest


@functools.cache
def _keep_symbols_apart() -> None:
    """Numba tells closures of one name apart by a counter. If every process began it at 1, two different
    ones could be cached under one symbol, and the linker would take either.
    """
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))
