"""State tables from what labs already have: Touchstone files and CSV tables."""
