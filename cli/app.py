"""The command tree, and the one place where errors become messages and exit statuses."""

import gc
import io
import logging
import math
import os
import signal
import sys
from importlib.metadata import version
from time import monotonic
from typing import Annotated

import typer

from . import benches, calibrate, ctl, emulate, init, records, run, solve, study

_CLEAN_UP_S = 2.0

app = typer.Typer(
    help="Beams and powers for uplink mmWave NOMA, on a simulated or a real phased array.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (run, solve, init, calibrate, ctl, records, benches, emulate, study):
    app.add_typer(module.app)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"beamloop {version('beamloop')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("beamloop").setLevel(logging.INFO)


def _unwind_on_signals() -> None:
    """Treat every request to end like Ctrl-C, so that the same clean-up leaves a bench safe."""
    first_at = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal first_at
        # `timeout` signals twice, and so does an impatient hand. The clean-up gets a moment.
        if monotonic() - first_at > _CLEAN_UP_S:
            first_at = monotonic()
            raise KeyboardInterrupt

    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        under_nohup = name == "SIGHUP" and number and signal.getsignal(number) == signal.SIG_IGN
        if number is not None and not under_nohup:
            signal.signal(number, interrupt)


def main() -> None:
    """Run the command line."""
    # Matrices here are small: threaded BLAS only adds jitter.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _unwind_on_signals()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe cannot carry every symbol
    try:
        app(prog_name="beamloop")
    except Exception as error:
        from ..model.errors import BeamloopError, InputError

        if not isinstance(error, BeamloopError | OSError):
            raise
        typer.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or Python spends half a second at exit sweeping the compiler's objects
