"""The command tree, and the one place where errors become messages and exit statuses."""

import io
import logging
import os
import signal
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from . import benches, calibrate, emulate, study

app = typer.Typer(
    help="Beams and powers for uplink mmWave NOMA, on a simulated or a real phased array.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (calibrate, benches, emulate, study):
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


def main() -> None:
    """Run the command line."""
    # Matrices here are small: threaded BLAS only adds jitter.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # SIGTERM unwinds like Ctrl-C, so the same clean-up leaves a bench safe.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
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
