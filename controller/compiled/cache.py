"""Numba's disk cache, in files that prove themselves whole. A damaged one is compiled again."""

import hashlib
import os
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


class KernelCache(FunctionCache):
    """Numba's own watches only a kernel's file, and trusts whatever it finds on the disk.

    This keeps one file for each signature and processor: a checksum, then Numba's pickle.
    """

    def __init__(self, function: Any, allocates: bool) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        self._cache_file: Any = self
        self._allocates = allocates
        source = Path(function.__code__.co_filename)
        self._kernel, self._sources = f"{function.__name__}-{source.stem}", _digest(source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own first imports all that it could ever compile, SciPy included."""
        if self._allocates:
            context.refresh()
        return self._load_overload(signature, context)  # type: ignore[no-untyped-call]

    def load(self, key: tuple[object, ...]) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[:32] == hashlib.sha256(stored[32:]).digest():
                return pickle.loads(stored[32:])
        return None

    def save(self, key: tuple[object, ...], compiled: object) -> None:
        data, path = dumps(compiled), self._path(key)
        draft = path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):  # a full disk costs the next start its time, and no more
            try:
                draft.write_bytes(hashlib.sha256(data).digest() + data)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
            for other in path.parent.glob(f"{self._kernel}-*.nbc"):
                if self._sources not in other.name:
                    other.unlink()

    def _path(self, key: tuple[object, ...]) -> Path:
        target = _hash(f"{numba.__version__} {sys.version} {key[:2]}".encode())
        return Path(self.cache_path, f"{self._kernel}-{self._sources}-{target}.nbc")


def sources_of(source: Path) -> list[Path]:
    """The files that a kernel in `source` can take code or constants from, by relative imports.

    A package named `kernels` counts as a whole, since its files add kinds to each other's kernels.
    """
    found = [*sorted(source.parent.glob("*.py"))] if source.parent.name == "kernels" else [source]
    for path in found:
        found.extend(other for other in _read(path)[1] if other not in found)
    return found


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's text, and the files that it imports from."""
    text, modules = path.read_bytes(), []
    for dots, module, names in _IMPORT.findall(text):
        base = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        modules += [base.with_suffix(".py")] if module else []
        if base.is_dir():
            inside = ["__init__", *re.findall(r"\w+", names.decode())]
            modules += [base / f"{name}.py" for name in inside]
    return text, [module for module in dict.fromkeys(modules) if module.is_file()]


def _digest(source: Path) -> str:
    return _hash(b"".join(_read(path)[0] for path in sources_of(source)))


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
