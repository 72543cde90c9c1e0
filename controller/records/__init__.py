"""Run records: one SQLite file a run, and what can be made of it."""
