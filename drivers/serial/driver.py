"""The `serial` driver's settings and entry point."""

from typing import Annotated

from pydantic import Field, StringConstraints

from ...model.config import Config
from ...model.files.settings import Settings
from ..bench import Bench
from .framed import FramedBench
from .port import Port, PortSettings


class SerialSettings(Settings):
    port: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
    baud: int | None = Field(None, ge=300, le=100_000_000)
    timeout_s: float = Field(0.5, gt=0, le=600)
    boot_s: float = Field(3.0, ge=0, le=600)


def connect(config: Config) -> Bench:
    """Open the configured port, and greet the board on it."""
    settings = config.section("driver", SerialSettings)
    port = Port(settings.port, PortSettings(baud=settings.baud or 115_200))
    try:
        return FramedBench(port, config.names, settings.timeout_s, settings.boot_s)
    except BaseException:
        port.close()
        raise
