"""Finding a driver by name, and building the configured bench round it."""

from collections.abc import Callable
from importlib.metadata import entry_points

from ..model.config.document import fold
from ..model.config.schema import NOBODY, Config
from ..model.config.settings import Settings
from .bench import Bench
from .validation import CheckedBench, guarded, release

ENTRY_POINT_GROUP = "beamloop.drivers"


def open_bench(config: Config) -> CheckedBench:
    """Connect to the configured bench. Nothing is applied; a different bench is refused."""
    check_sections(config)
    bench = guarded(_driver(config), config)
    try:
        if config.names == (NOBODY,):  # a file without users takes the bench's own
            names = guarded(lambda: bench.describe().users)
            users = tuple(config.users[0].model_copy(update={"name": name}) for name in names)
            config = config.model_copy(update={"users": users})
        array = CheckedBench(bench, config, config.array.element_map)
        if not _has_parts(config):
            return array
        from .instruments.assembly import with_parts

        bench = parts = with_parts(array, config)
        parts.open()
        return CheckedBench(parts, config)
    except BaseException:
        release(bench)
        raise


def check_sections(config: Config) -> None:
    """Refuse a wrong setting of a built-in driver or part, touching no hardware."""
    name = config.driver.type
    if name == "sim" and not config.driver.model_extra and not _has_parts(config):
        return  # without waiting for the other drivers to load
    from .adi.settings import Adar1000Settings, PhaserSettings, check_settings
    from .instruments.assembly import check_parts
    from .serial.driver import SerialSettings
    from .zmq.bench import ZmqSettings

    wired: dict[str, type[Settings]] = {"serial": SerialSettings, "zmq": ZmqSettings}
    iio: dict[str, type[Settings]] = {"phaser": PhaserSettings, "adar1000": Adar1000Settings}
    check_parts(config)
    if name in wired:
        config.section("driver", wired[name])
    elif name in iio:
        check_settings(config)
    elif name == "sim":
        # A wired driver's keys may stay in the file while the simulator stands in for it.
        spare = {key for settings in (wired | iio).values() for key in settings.model_fields}
        for key in config.driver.model_extra or {}:
            if key not in spare:
                raise config.error(("driver", key), "is not a setting; the simulator's go in sim")


def _has_parts(config: Config) -> bool:
    return config.receiver is not None or config.transmitters is not None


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
