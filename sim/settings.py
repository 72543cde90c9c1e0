"""The `sim` section of a configuration: the truth that the controller cannot see."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from ..model.config import Decibels
from ..model.files.settings import Settings


class StuckBit(Settings):
    element: int = Field(ge=0)
    bit: int = Field(ge=0, le=9)
    value: int = Field(0, ge=0, le=1)


class FlawSettings(Settings):
    table: Path | None = None  # a calibration file, whose states replace the ideal ones
    phase_offset_deg: float = Field(0, ge=0, le=180)  # uniform within ± this
    gain_spread_db: float = Field(0, ge=0, le=20)  # the rest are standard deviations
    bit_phase_deg: float = Field(0, ge=0, le=90)
    bit_gain_db: float = Field(0, ge=0, le=10)
    dead: tuple[int, ...] = ()
    stuck: tuple[int, ...] = ()
    stuck_bits: tuple[StuckBit, ...] = ()
    coupling_db: float | None = Field(None, le=-3)


class SimSettings(Settings):
    seed: int = Field(0, ge=0)
    step_s: float = Field(0.02, gt=0)  # how far the clock moves with each apply
    channel: Literal["los", "nlos"] = "los"  # for users without paths
    readings: Literal["complex", "power", "none"] = "complex"
    reading_noise_dbm: Decibels | None = None  # by default 20 dB below noise_dbm
    max_probes: int = Field(256, ge=1, le=65_535)
    power_control: bool = True
    flaws: FlawSettings = FlawSettings()
