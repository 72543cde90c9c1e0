"""Studies on the simulator. Each returns tidy tables: lists of rows, each row a dict."""

from .sweep.results import SweepResult
from .sweep.runner import run_sweep
from .symbols import check_symbols, send_symbols

__all__ = ["SweepResult", "check_symbols", "run_sweep", "send_symbols"]
