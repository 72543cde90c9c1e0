"""The simulated bench: an ordinary driver with a truth of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..drivers.bench import Description, Measurement
from ..model.arrays import Complexes, Floats, Ints
from ..model.config import Config
from ..model.errors import BenchError, InputError
from ..model.geometry import beam_gains, channel
from ..model.rates import sic_rates
from ..model.states import check_codes, weights_of
from ..model.units import from_db, powers_to_mw
from .channels import random_paths
from .hardware import coupled, flawed_states
from .settings import SimSettings


@dataclass(frozen=True)
class Applied:
    """A decision as the simulator took it, with the rates it truly gave."""

    codes: Ints
    powers_mw: Floats
    order: tuple[int, ...]
    rates: Floats


class SimBench:
    """A narrowband array whose clock moves one step with each `apply`.

    `states` (N, Q) and `channels` (K, N) are the hidden truth; `applied` is None while safe.
    Pass `states` to give the array a table of your own, before flaws.
    """

    def __init__(self, config: Config, states: Complexes | None = None) -> None:
        self._settings = settings = config.section("sim", SimSettings)
        self._config = config
        hardware, scene, self._rng = np.random.default_rng(settings.seed).spawn(3)
        array = config.array
        if states is None:
            count = array.state_count or 64
            states = np.tile(np.exp(2j * np.pi * np.arange(count) / count), (array.elements, 1))
        self.states = flawed_states(states, settings.flaws, hardware)
        gains, omegas = random_paths(scene, len(config.users), settings.channel)
        channels = channel(array.elements, gains, omegas, array.spacing)
        for index, user in enumerate(config.users):
            if user.paths:
                own = zip(*(path.gain_and_omega() for path in user.paths), strict=True)
                channels[index] = channel(array.elements, next(own), next(own), array.spacing)
        self.channels = coupled(channels, settings.flaws.coupling_db)
        self.applied: Applied | None = None
        self._max_power_mw = from_db([user.max_power_dbm for user in config.users])
        noise_dbm = settings.reading_noise_dbm
        self._reading_noise_dbm = config.noise_dbm - 20 if noise_dbm is None else noise_dbm
        self._time_s = 0.0

    def describe(self) -> Description:
        return Description(
            elements=self.states.shape[0],
            states=self.states.shape[1],
            users=self._config.names,
            readings=self._settings.readings,
            max_probes=self._settings.max_probes,
            power_control=self._settings.power_control,
            reading_noise_dbm=self._reading_noise_dbm,
        )

    def apply(
        self,
        codes: Ints,
        powers_dbm: Sequence[float | None],
        order: Sequence[int],
        hold_s: float | None = None,
    ) -> Ints:
        codes = self._checked(codes, ndim=1).copy()
        users = len(self.channels)
        if len(powers_dbm) != users or sorted(order) != list(range(users)):
            raise BenchError(f"powers_dbm and order must each list the {users} users once")
        powers_mw = powers_to_mw(powers_dbm)
        if not np.all(powers_mw <= self._max_power_mw * (1 + 1e-9)):
            raise BenchError("a power is above its user's max_power_dbm")
        if not self._settings.power_control:
            powers_mw = self._max_power_mw
        gains = beam_gains(self.channels, weights_of(self.states, codes))
        rates = sic_rates(gains * powers_mw / from_db(self._config.noise_dbm), order)
        self.applied = Applied(codes, powers_mw, tuple(order), rates)
        self._time_s += self._settings.step_s
        return codes.copy()

    def measure(self, probes: Ints) -> Measurement:
        probes = self._checked(probes, ndim=2)
        if self._settings.readings == "none":
            raise BenchError("this bench has no receiver")
        if len(probes) > self._settings.max_probes:
            raise BenchError(f"at most {self._settings.max_probes} probes fit in one measure")
        pilots = weights_of(self.states, probes) @ self.channels.conj().T
        unlocked = np.exp(2j * np.pi * self._rng.random(len(self.channels)))
        noise = self._rng.standard_normal((*pilots.shape, 2)) @ np.array([1, 1j])
        readings = pilots * np.sqrt(self._max_power_mw) * unlocked
        readings += noise * np.sqrt(from_db(self._reading_noise_dbm) / 2)
        if self._settings.readings == "power":
            return Measurement(self._time_s, np.abs(readings) ** 2)
        return Measurement(self._time_s, readings)

    def ping(self) -> None:
        """The simulator is always there."""

    def safe(self) -> None:
        self.applied = None

    def close(self) -> None:
        """The simulator holds no resource."""

    def _checked(self, codes: Ints, ndim: int) -> Ints:
        try:
            return check_codes(codes, self.states.shape[0], self.states.shape[1], ndim)
        except InputError as error:
            raise BenchError(str(error)) from None
