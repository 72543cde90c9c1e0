"""Ray-traced channels from the NIST Q-D software's `qdOutput.json`."""

import json
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..model import limits
from ..model.arrays import Complexes, Floats
from ..model.config.schema import Config
from ..model.config.text import read_text
from ..model.errors import InputError
from .settings import RaySettings

DEFAULT_CARRIER_HZ = 60e9
MAX_RAYS = 10_000  # in one time step of one link
FIELDS = ("Delay", "Gain", "Phase", "AOAEL", "AOAAZ")
SCENARIO = "paraCfgCurrent.txt"
_MATCH_RAD = 0.02  # allows for delays in single precision

log = logging.getLogger(__name__)


def read_rays(config: Config, rays: RaySettings) -> list[list[tuple[Complexes, Floats]]]:
    """For each user and each of the file's time steps, its rays' gains and directions."""
    links = _uplinks(rays)
    users = len(config.users)
    nodes = rays.nodes or sorted(links)[:users]
    if len(nodes) != users or not links.keys() >= set(nodes):
        found = ", ".join(map(str, sorted(links))) or "none"
        raise config.error(
            ("sim", "rays", "nodes" if rays.nodes else "file"),
            f"must give one node for each of the {users} users; "
            f"the nodes that send to node {rays.base} in {rays.file.name} are: {found}",
        )
    carrier_hz = config.carrier_hz or DEFAULT_CARRIER_HZ
    steps = [_steps(*links[node]) for node in nodes]
    every_ray = np.hstack([step for user in steps for step in user])
    traced_hz = _propagation_hz(every_ray, rays, carrier_hz)
    return [[_paths(step, rays, carrier_hz, traced_hz) for step in user] for user in steps]


def _paths(
    step: Floats, rays: RaySettings, carrier_hz: float, traced_hz: float | None
) -> tuple[Complexes, Floats]:
    """`step` is (5, L), in the order of FIELDS."""
    delay_s, gain_db, phase_rad, zenith_deg, azimuth_deg = step
    if traced_hz is not None:
        # The software counts a longer path as a larger phase, so its phases are lags.
        phase_rad, carrier_hz = -phase_rad, carrier_hz - traced_hz
    gains = 10 ** (gain_db / 20) * np.exp(1j * (phase_rad - 2 * np.pi * carrier_hz * delay_s))
    zenith, tilt = np.radians(zenith_deg), np.radians(rays.tilt_deg)
    level = np.sin(zenith) * np.sin(np.radians(azimuth_deg - rays.azimuth_deg))
    along = level * np.cos(tilt) + np.cos(zenith) * np.sin(tilt)
    return gains, np.column_stack([along, np.cos(zenith) * np.cos(tilt) - level * np.sin(tilt)])


def _propagation_hz(every_ray: Floats, rays: RaySettings, carrier_hz: float) -> float | None:
    """The carrier at which the file's phases include propagation; None if they leave it out."""
    scenario = _scenario(rays.file)
    traced_hz = (scenario or {}).get("carrierFrequency", carrier_hz)
    shown = None
    for candidate_hz in (traced_hz, DEFAULT_CARRIER_HZ):
        if (shown := _shows_propagation(every_ray, candidate_hz)) is not None:
            traced_hz = candidate_hz
            break
    included = shown if rays.phase_has_propagation is None else rays.phase_has_propagation
    if shown is not None and included != shown:
        log.warning(
            "%s: its phases seem to %s propagation, but sim.rays.phase_has_propagation says "
            "otherwise and is followed",
            rays.file,
            "include" if shown else "leave out",
        )
    if included is None and scenario is not None:
        included = bool(scenario.get("enablePhaseOutput"))
    if included is None and every_ray.size:
        log.warning(
            "%s: neither the rays nor a %s tell whether Phase includes propagation. It is assumed "
            "not to; set sim.rays.phase_has_propagation to true or false",
            rays.file,
            SCENARIO,
        )
    return traced_hz if included else None


def _shows_propagation(every_ray: Floats, carrier_hz: float) -> bool | None:
    """Reflections add whole half turns: do more rays than chance show that before or after it?

    Diffuse rays have random phases, and a ray that fits both ways tells nothing.
    """
    delay_s, _, phase_rad, *_ = every_ray
    without = np.abs(np.sin(phase_rad)) < _MATCH_RAD
    within = np.abs(np.sin(phase_rad - 2 * np.pi * carrier_hz * delay_s)) < _MATCH_RAD
    chance = len(delay_s) * 2 * _MATCH_RAD / np.pi
    counts = np.array([np.sum(within & ~without), np.sum(without & ~within)])
    includes, leaves_out = counts > chance + 4 * np.sqrt(chance)
    return None if includes == leaves_out else bool(includes)


def scenario_file(file: Path) -> Path | None:
    """The settings that the rays in `file` were traced with: beside it, or in its Input folder."""
    above = [folder / "Input" for folder in file.absolute().parents[:4]]  # Output/Ns3/QdFiles
    return next(filter(Path.is_file, (each / SCENARIO for each in (file.parent, *above))), None)


def _scenario(file: Path) -> dict[str, float] | None:
    """The positive numbers among the scenario's settings."""
    if (path := scenario_file(file)) is None:
        return None
    text, numbers = read_text(path, limits.MAX_YAML_BYTES), {}
    for name, value in re.findall(r"^(\w+)[ \t,;]+(\S+)", text.replace('"', ""), re.MULTILINE):
        with suppress(ValueError):
            if 0 < float(value) < np.inf:
                numbers[name] = float(value)
    return numbers


def _uplinks(rays: RaySettings) -> dict[int, tuple[str, dict[str, Any]]]:
    """By sending node, the link from its first array to the base's first, and where it stands."""
    links = {}
    for where, link in _objects(rays):
        if not isinstance(link, dict) or any(
            type(link.get(key)) is not int for key in ("TX", "RX")
        ):
            raise InputError(f"{where}: not a Q-D link, which has whole numbers for TX and RX")
        if link["RX"] == rays.base and not link.get("PAA_TX") and not link.get("PAA_RX"):
            if link["TX"] in links:
                raise InputError(f"{where}: a second link from node {link['TX']}; keep one")
            links[link["TX"]] = where, link
    return links


def _objects(rays: RaySettings) -> Iterator[tuple[str, Any]]:
    """The file's JSON values, one a line as the software writes them, or as an editor left them."""
    text = read_text(rays.file, limits.MAX_DATA_BYTES)
    decoder, start, line = json.JSONDecoder(), 0, 1
    while True:
        while start < len(text) and text[start].isspace():
            line += text[start] == "\n"
            start += 1
        if start == len(text):
            return
        where = f"{rays.file}, line {line}"
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            raise InputError(f"{where}: not complete JSON; give a whole qdOutput.json") from None
        yield from ((where, link) for link in (value if isinstance(value, list) else [value]))
        line += text.count("\n", start, end)
        start = end


def _steps(where: str, link: dict[str, Any]) -> list[Floats]:
    """One (5, L) array a time step. MATLAB writes a lone ray as a number, not as a list."""
    for field in FIELDS:
        if not isinstance(link.get(field), list) or not link[field]:
            raise InputError(
                f"{where}: {field} is missing; it must list the rays of each time step"
            )
    if len({len(link[field]) for field in FIELDS}) > 1:
        raise InputError(f"{where}: {', '.join(FIELDS)} must have the same number of time steps")
    steps = []
    for index, columns in enumerate(zip(*(link[field] for field in FIELDS), strict=True)):
        try:
            step = np.array([np.atleast_1d(column) for column in columns], dtype=float)
        except (ValueError, TypeError, OverflowError):
            step = np.empty(0)
        if step.ndim != 2 or not np.all(np.abs(step) < 1e6) or np.any(step[1] > limits.MAX_DB):
            raise InputError(
                f"{where}: time step {index} must have one finite number for each ray in each of "
                f"{', '.join(FIELDS)}, with gains in dB"
            )
        if step.shape[1] > MAX_RAYS:
            raise InputError(f"{where}: time step {index} has more than {MAX_RAYS} rays")
        steps.append(step)
    return steps
