"""From measurements or VNA files to a state table, and its file."""
