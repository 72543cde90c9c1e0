"""Benchmarks. Each module's `main()` prints its section of docs/benchmarks.md."""

import os

# Set before NumPy loads, so that every time is one core's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
