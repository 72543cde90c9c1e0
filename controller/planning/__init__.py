"""From what is known and what is asked to a beam: with margins, and for as many users as fit."""

from .plan import Plan, predict
from .planner import Planner

__all__ = ["Plan", "Planner", "predict"]
