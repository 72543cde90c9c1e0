"""The method of Zhu et al. as published: gains in closed form, then M^(K-1) convex problems."""

from .convex import ConvexStep, cvxpy_step, dual_step
from .method import PHASES, allocate_gains, design_beam, solve_paper

__all__ = [
    "PHASES",
    "ConvexStep",
    "allocate_gains",
    "cvxpy_step",
    "design_beam",
    "dual_step",
    "solve_paper",
]
