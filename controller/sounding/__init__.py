"""Learning the channels from readings alone, through one RF chain."""

from .tracker import Tracker

__all__ = ["Tracker"]
