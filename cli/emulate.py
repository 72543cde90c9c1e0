"""`beamloop emulate`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def emulate(
    config: Annotated[Path, typer.Argument(help="The configuration whose bench is simulated.")],
    tcp_port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65_535,
            help="Listen on this loopback port (0 picks one), in place of a pseudo terminal.",
        ),
    ] = None,
) -> None:
    """Put the simulator behind a serial port, and print the port. Ctrl-C ends it with a score."""
    from ..model.config import load_config
    from ..sim import SimBench
    from ..sim.emulators.serial import emulate_serial

    loaded = load_config(config)
    bench = SimBench(loaded)
    board = emulate_serial(bench, tcp_port=tcp_port)
    with suppress(KeyboardInterrupt):
        typer.echo(board.port)
        board.serve()
    score = bench.score()
    typer.echo(f"{score.cycles} decisions applied")
    if score.cycles:
        typer.echo(f"every minimum rate truly met in {score.share_met:.2%} of them")
        typer.echo(f"mean sum rate {score.mean_sum_rate:.3f} bit/s/Hz")
        for name, rate in zip(loaded.names, score.mean_rates, strict=True):
            typer.echo(f"  {name}: {rate:.3f}")
