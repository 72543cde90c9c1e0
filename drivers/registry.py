"""Finding a driver by name, and making sure that its bench is the configured one."""

from collections.abc import Callable
from importlib.metadata import entry_points

from ..model.config import Config
from ..model.errors import BenchError
from .bench import Bench, Description

ENTRY_POINT_GROUP = "beamloop.drivers"


def open_bench(config: Config) -> Bench:
    """Connect to the configured bench. Nothing is applied; a different bench is refused."""
    bench = _driver(config)(config)
    try:
        _check_match(bench.describe(), config)
    except BaseException:
        bench.close()
        raise
    return bench


def _driver(config: Config) -> Callable[[Config], Bench]:
    drivers = entry_points(group=ENTRY_POINT_GROUP)
    name = config.driver.type
    for entry in drivers:
        if entry.name.lower() == name:
            connect: Callable[[Config], Bench] = entry.load()
            return connect
    installed = ", ".join(sorted(drivers.names))
    raise config.error(("driver", "type"), f"is {name}; the installed drivers are {installed}")


def _check_match(bench: Description, config: Config) -> None:
    for what, found, wanted in (
        ("elements", bench.elements, config.array.elements),
        ("states", bench.states, config.array.state_count or bench.states),
        ("users", list(bench.users), list(config.names)),
    ):
        if found != wanted:
            raise BenchError(
                f"the bench is not the configured one: it has {what} {found}, and the "
                f"configuration has {wanted}; correct the configuration or the address"
            )
