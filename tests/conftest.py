import os

# Set before NumPy loads: the tests already run one process a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """Fill the kernel cache once, before parallel workers would each compile their own."""
    if getattr(config.option, "numprocesses", None) and not hasattr(config, "workerinput"):
        from beamloop.controller import Daemon
        from tests.support import make_config

        with Daemon(make_config(loop={"channels": "sounded"})):
            pass
