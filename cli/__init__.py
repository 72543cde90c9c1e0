"""The `beamloop` command. A module parses, calls and presents, and imports heavy things late."""

from .entry import main

__all__ = ["main"]
