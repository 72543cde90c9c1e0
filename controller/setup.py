"""Everything a cycle works from. A change makes a new setup, so it is whole or not at all."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..drivers.bench import Description
from ..model.arrays import Complexes, Ints
from ..model.config import Config
from .demand import Demand
from .knowledge import Knowledge, KnownChannels
from .planning import Plan, Planner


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
    def of(cls, config: Config, description: Description, states: Complexes) -> Self:
        """The setup that a run starts with."""
        demand = Demand.of(config, description.power_control)
        knowledge = knowledge_for(config, description, states, config.sounded)
        return cls(config, description, states, demand, knowledge, Planner(states))

    @property
    def sounded(self) -> bool:
        return not isinstance(self.knowledge, KnownChannels)

    def holding(self, codes: Ints | None) -> Self:
        """The same setup with the beam fixed at `codes`, or with None, free again."""
        # With one state an element, the planner is left to choose only powers and order.
        choices = (
            self.states if codes is None else np.take_along_axis(self.states, codes[:, None], 1)
        )
        return replace(self, held_codes=codes, planner=Planner(choices))

    def plan(self) -> Plan:
        plan = self.planner.decide(self.knowledge, self.demand)
        return plan if self.held_codes is None else replace(plan, codes=self.held_codes)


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
