"""Bytes and text from and to the disk: compression, encodings, the size limit and atomic replacement."""

import contextlib
import errno
import importlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from polymodel._errors import ModelError

MAX_BYTES = 64 * 2**20

# By suffix: the standard library's module, and how its data starts.
_COMPRESSIONS = {".gz": ("gzip", b"\x1f\x8b"), ".bz2": ("bz2", b"BZh"), ".xz": ("lzma", b"\xfd7zXZ")}
# CPLEX declares its encoding in a comment on the first line.
_CPLEX_LATIN_1 = re.compile(rb"[\\*] ?ENCODING=ISO-8859-1\s")
# Editors leave these behind: byte-order marks, zero-width spaces and DOS's end-of-file mark.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


def unpacked(path: Path) -> Path:
    """The name without the suffix of its compression."""
    return path.with_suffix("") if path.suffix.lower() in _COMPRESSIONS else path


def beside(path: Path, suffix: str) -> Path:
    """The file of the same stem with another suffix, in capitals if the model's is and there is one."""
    other = unpacked(path).with_suffix(suffix.upper())
    return other if unpacked(path).suffix.isupper() and other.exists() else other.with_suffix(suffix)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Puts the file's name before a `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def load_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        packers = [module for module, magic in _COMPRESSIONS.values() if file.peek(8).startswith(magic)]
        data = _unpack(path, file, packers[0]) if packers else file.read(MAX_BYTES + 1)
    _check_size(path, data)
    return data


def _unpack(path: Path, file: Any, packer: str) -> bytes:
    module = importlib.import_module(packer)
    try:
        with module.open(file) as stream:
            return stream.read(MAX_BYTES + 1)
    except MemoryError:
        raise
    except Exception as error:  # each module has several kinds of its own
        raise ModelError(f"{path}: the {packer} data is damaged ({error}).") from None


def load_text(path: Path) -> str:
    return decode(load_bytes(path))


def decode(data: bytes) -> str:
    """Undecodable bytes become U+FFFD, which is harmless in a comment and an error anywhere else."""
    # Like JSON, a model starts with an ASCII character. That tells the UTFs apart without guessing.
    encoding = "latin-1" if _CPLEX_LATIN_1.match(data) else json.detect_encoding(data)
    return _INVISIBLE.sub("", data.decode(encoding, errors="replace"))


def _check_size(path: Path, data: bytes) -> None:
    if len(data) > MAX_BYTES:
        raise ModelError(f"{path}: a model file may hold at most {MAX_BYTES / 2**20:g} MiB, uncompressed.")


def save_texts(texts: Mapping[Path, str], is_model: bool = True) -> None:
    """Write all the files aside, then replace each in one step, so that a failure leaves the old ones."""
    drafts: dict[Path, Path] = {}
    try:
        for path, text in texts.items():
            drafts[path] = _target(path).with_name(f".polymodel-{secrets.token_hex(8)}")
            data = text.encode(errors="backslashreplace")
            if is_model:
                _check_size(path, data)
            _write_draft(path, drafts[path], data)
        for path, draft in drafts.items():
            os.replace(draft, _target(path))
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None  # name the user's file, not the draft
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def _target(path: Path) -> Path:
    return Path(os.path.realpath(path))  # write through a symbolic link, not over it


def _write_draft(path: Path, draft: Path, data: bytes) -> None:
    if path.exists() and not path.is_file():
        raise OSError(errno.EINVAL, "Not a regular file")
    if (suffix := path.suffix.lower()) in _COMPRESSIONS:
        timeless = {"mtime": 0} if suffix == ".gz" else {}
        data = importlib.import_module(_COMPRESSIONS[suffix][0]).compress(data, **timeless)
    with draft.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    if path.exists():
        shutil.copymode(path, draft)
