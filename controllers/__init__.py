"""Tube and stochastic model predictive controllers, built on `polysets`."""

from controllers.design.gains import lqr
from controllers.design.steady import SteadyStates
from controllers.errors import DesignError, InfeasibleError
from controllers.loop.controller import Controller
from controllers.loop.plan import Plan
from controllers.mpc.constraint_tightening import ConstraintTighteningMPC
from controllers.mpc.homothetic import HomotheticTubeMPC
from controllers.mpc.nominal import NominalMPC
from controllers.mpc.nominal_qp import NominalQP
from controllers.mpc.offset_free import OffsetFreeMPC
from controllers.mpc.reachable_set import ReachableSetMPC
from controllers.mpc.rigid_tube import TubeMPC
from controllers.mpc.safety_filter import SafetyFilter
from controllers.mpc.stochastic import StochasticTubeMPC
from controllers.mpc.tracking import TrackingTubeMPC
from controllers.problem.problem import Problem
from controllers.program.program import Program
from controllers.simulation.closed_loop import simulate
from controllers.simulation.plots import plot_phase_plane, plot_time_series, plot_violation
from controllers.simulation.run import Run
from controllers.simulation.samplers import (
    student_t_sampler,
    two_point_sampler,
    uniform_sampler,
    vertex_sampler,
)

__all__ = [
    "ConstraintTighteningMPC",
    "Controller",
    "DesignError",
    "HomotheticTubeMPC",
    "InfeasibleError",
    "NominalMPC",
    "NominalQP",
    "OffsetFreeMPC",
    "Plan",
    "Problem",
    "Program",
    "ReachableSetMPC",
    "Run",
    "SafetyFilter",
    "SteadyStates",
    "StochasticTubeMPC",
    "TrackingTubeMPC",
    "TubeMPC",
    "lqr",
    "plot_phase_plane",
    "plot_time_series",
    "plot_violation",
    "simulate",
    "student_t_sampler",
    "two_point_sampler",
    "uniform_sampler",
    "vertex_sampler",
]
