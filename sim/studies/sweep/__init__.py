"""Sweeps of any setting, over single decisions or closed loops."""
