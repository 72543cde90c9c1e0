"""Boards on a serial port: those that speak the framed protocol, and others through a profile."""

from .driver import connect

__all__ = ["connect"]
