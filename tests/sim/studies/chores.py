"""Work for worker processes, which import it by name."""

import os
import time
from pathlib import Path


def divide(numerator, task):
    print("a library's chatter")
    if task == "crash":
        os._exit(9)
    return numerator / task


def linger(folder, task):
    """Touch a file for as long as the process lives."""
    for _ in range(1200):
        (Path(folder) / "alive").touch()
        time.sleep(0.05)
