"""The simulated bench, its channel models, device emulators and studies."""

from .bench import SimBench

__all__ = ["SimBench"]
