"""A package's public names, each imported on first use, so that a start loads little."""

import sys
from collections.abc import Callable
from importlib import import_module


def late_names(package: str, homes: dict[str, tuple[str, ...]]) -> Callable[[str], object]:
    """The package's `__getattr__`. `homes` are its modules, with the names that each gives it."""

    def find(name: str) -> object:
        for home, names in homes.items():
            if name in names:
                value = getattr(import_module(home, package), name)
                setattr(sys.modules[package], name, value)
                return value
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
