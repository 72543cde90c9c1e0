"""Finding a driver by name, and building the configured bench round it."""

from collections.abc import Callable
from importlib.metadata import entry_points

from ..model.config import Config
from ..model.files.document import fold
from .bench import Bench
from .checked import CheckedBench, guarded, release
from .instruments.assembly import with_parts

ENTRY_POINT_GROUP = "beamloop.drivers"


def open_bench(config: Config) -> CheckedBench:
    """Connect to the configured bench. Nothing is applied; a different bench is refused."""
    bench = guarded(_driver(config), config)
    try:
        array = CheckedBench(bench, config, config.array.element_map)
        if config.receiver is None and config.transmitters is None:
            return array
        bench = parts = with_parts(array, config)
        parts.open()
        return CheckedBench(parts, config)
    except BaseException:
        release(bench)
        raise


def _driver(config: Config) -> Callable[[Config], Bench]:
    drivers = entry_points(group=ENTRY_POINT_GROUP)
    name = config.driver.type
    for entry in drivers:
        if fold(entry.name) == name:
            try:
                connect: Callable[[Config], Bench] = entry.load()
            except Exception as error:
                raise config.error(
                    ("driver", "type"),
                    f"is {name}, whose plug-in {entry.value} cannot be loaded "
                    f"({type(error).__name__}: {error}); install what it needs, or reinstall it",
                ) from error
            return connect
    installed = ", ".join(sorted(drivers.names))
    raise config.error(("driver", "type"), f"is {name}; the installed drivers are {installed}")
