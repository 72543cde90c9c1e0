"""Bench protocol 1 over ZeroMQ, from both ends."""

from .bench import connect

__all__ = ["connect"]
