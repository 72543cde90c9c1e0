"""Everything a cycle works from. A change makes a new setup, so it is whole or not at all."""

from dataclasses import dataclass, replace
from typing import Self

from ..calibration.file import Calibration, states_for
from ..drivers.bench import Description
from ..model.arrays import Complexes, Ints
from ..model.config import Config
from ..model.errors import BenchError
from .demand import Demand
from .knowledge import Knowledge, KnownChannels
from .optimizer import check_method
from .planning import Planner
from .warm_up import warm_up


@dataclass(frozen=True, eq=False)
class Setup:
    config: Config
    description: Description
    states: Complexes
    demand: Demand
    knowledge: Knowledge
    planner: Planner
    held_codes: Ints | None = None

    @classmethod
    def of(cls, config: Config, description: Description, calibration: Calibration | None) -> Self:
        """The setup that a run starts with."""
        if calibration is None and config.array.state_count != description.states:
            raise BenchError(
                f"the bench has {description.states} states, and ideal shifters of "
                f"{config.array.bits} bits have {config.array.state_count}; calibrate it, or if "
                f"its phases are evenly spread, write states: {description.states} in place of bits"
            )
        states = states_for(config, calibration, description.states)
        demand = Demand.of(config, description.power_control)
        check_method(demand.method, users=len(config.users), objective=demand.objective)
        warm_up(config.sounded)
        knowledge = knowledge_for(config, description, states, config.sounded)
        return cls(config, description, states, demand, knowledge, Planner(states))

    @property
    def sounded(self) -> bool:
        return not isinstance(self.knowledge, KnownChannels)

    def holding(self, codes: Ints | None) -> Self:
        """The same setup with the beam fixed at `codes`, or with None, free again."""
        return replace(self, held_codes=codes, planner=Planner(self.states, codes))


def knowledge_for(
    config: Config, description: Description, states: Complexes, sounded: bool
) -> Knowledge:
    """A fresh tracker, or the channels of the configured paths."""
    if not sounded:
        return KnownChannels(config.known_channels(), config.loop.margin_db)
    if description.readings == "none":
        raise config.error(
            ("loop", "channels"),
            "is sounded, but the bench gives no readings; add a receiver, or give every user "
            "paths and use known channels",
        )
    from .sounding import Tracker

    return Tracker(config, description, states)
