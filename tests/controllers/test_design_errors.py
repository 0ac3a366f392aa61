"""Problems, gains, and designs that cannot work."""

import re

import numpy as np
import pytest
from cases import DCDC, PLANTS, box, lqr_gain
from numpy.testing import assert_allclose
from scipy import signal

import controllers as ct
import polysets as ps

RISKS = {"state_risk": 0.2, "input_risk": 0.2}


def converter(**changes):
    data = {name: DCDC[name] for name in "ABQR"}
    return ct.Problem(**data | {"X": box([2, 3]), "U": box([0.4]), "horizon": 10} | changes)


def test_lqr_gives_the_printed_gain_and_cost():
    K, P = ct.lqr(*(DCDC[name] for name in "ABQR"))
    assert_allclose(K, DCDC["K"], rtol=1e-9)
    assert_allclose(P, DCDC["P"], rtol=1e-9)


@pytest.mark.parametrize("name", PLANTS)
def test_lqr_takes_singular_weights_in_any_units(name):
    A, B, Q, R = (np.array(PLANTS[name][key]) for key in "ABQR")
    d = 10.0 ** np.random.default_rng(0).integers(-8, 9, len(A))
    K, _ = ct.lqr(A * d[:, None] / d, B * d[:, None], Q / np.outer(d, d), R)
    assert_allclose(K * d, lqr_gain(A, B, Q, R), atol=1e-7)


def test_lqr_says_why_it_has_no_answer():
    with pytest.raises(ct.DesignError, match=r"cannot be stabilised.* at 1\.2"):
        ct.lqr(np.diag([1.2, 0.5]), [0, 1], np.eye(2), 1)
    with pytest.raises(ct.DesignError, match="unit circle"):
        ct.lqr([[1, 1], [0, 1]], [0.5, 1], np.diag([0, 1]), 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"B": [1, 2, 3]}, "B must have shape"),
        ({"A": [[1, np.nan], [0, 1]]}, "NaN"),
        ({"Q": [[1, 1], [0, 1]]}, "Q is not symmetric"),
        ({"Q": np.diag([1, -1])}, "Q is not positive semidefinite"),
        ({"R": -1}, "R is not positive semidefinite"),
        ({"X": box([1])}, "X must have dimension 2"),
        ({"X": ps.Ellipsoid(np.eye(2))}, "X must be a Polytope"),
        ({"U": ps.Polytope.empty(1)}, "U is empty"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"A": signal.StateSpace(1, 1, 1, 0)}, "from_system"),
    ],
)
def test_a_bad_problem_is_named(changes, message):
    with pytest.raises(ps.ArgumentError, match=message):
        converter(**changes)


def test_a_problem_cannot_change_under_its_controller(dcdc):
    with pytest.raises(AttributeError, match="immutable"):
        dcdc.problem.horizon = 3
    assert not dcdc.problem.A.flags.writeable


@pytest.mark.parametrize("library", ["scipy.signal", "control"])
def test_only_discrete_systems_are_accepted(library):
    StateSpace = pytest.importorskip(library, reason=f"needs {library}").StateSpace
    matrices = DCDC["A"], DCDC["B"], np.eye(2), np.zeros((2, 1))
    rest = DCDC["Q"], 1, None, None, 5
    assert_allclose(ct.Problem.from_system(StateSpace(*matrices, dt=0.1), *rest).B, DCDC["B"])
    with pytest.raises(ps.ArgumentError, match="continuous-time"):
        ct.Problem.from_system(StateSpace(*matrices), *rest)


@pytest.mark.parametrize(
    ("problem", "options", "error", "message"),
    [
        ({"A": DCDC["A_as_printed"]}, {"K": DCDC["K_as_printed"]}, ct.DesignError, r"is 1\.78"),
        ({}, {"K": -np.array(DCDC["K"])}, ct.DesignError, "sign is wrong"),
        ({}, {"terminal_gain": [1, 1]}, ct.DesignError, "terminal_gain is unstable"),
        ({"A": 2 * np.eye(2)}, {"K": [0, 0]}, ct.DesignError, "cannot be stabilised"),
        ({}, {"state_risk": 20}, ps.ArgumentError, "state_risk"),
        ({}, {"input_risk": 0}, ps.ArgumentError, "input_risk"),
        ({}, {"normals": ps.circle_normals(6)}, ps.NoInvariantSetError, "normals"),
        ({}, {"normals": np.eye(2)}, ValueError, "normals"),
        ({"X": box([0.25, 3])}, {}, ct.DesignError, r"x\[0\] <= 0\.25: .* margin of 0\.28"),
        ({"U": box([0.034])}, {}, ct.DesignError, r"u\[0\] >= -0\.034: .* margin of 0\.035"),
        ({"X": box([2, 3]) + np.array([3, 0])}, {}, ct.DesignError, "excludes the origin"),
    ],
)
def test_a_stochastic_design_says_what_is_wrong(dcdc, problem, options, error, message):
    with pytest.raises(error, match=message):
        ct.StochasticTubeMPC(converter(**problem), dcdc.noise, **RISKS | options)


@pytest.mark.parametrize("kind", ["reachable", "optimised", "tightening", "tracking"])
def test_every_design_names_the_constraint_without_room(dcdc, designs, kind):
    with pytest.raises(ct.DesignError, match=r"no room for x\[0\] <= 0\.05: .* too much"):
        designs[kind](converter(X=box([0.05, 3])), dcdc.noise, dcdc.W)


def test_the_disturbance_must_be_of_the_right_kind(dcdc):
    with pytest.raises(ps.ArgumentError, match="W must be a ConvexSet"):
        ct.TubeMPC(dcdc.problem, dcdc.noise)
    with pytest.raises(ps.ArgumentError, match="unbounded"):
        ct.ConstraintTighteningMPC(dcdc.problem, box([1, np.inf]))
    with pytest.raises(ps.ArgumentError, match="noise must have dimension 2"):
        ct.ReachableSetMPC(dcdc.problem, ps.Noise(0, 1), **RISKS)
    with pytest.raises(ps.ArgumentError, match="Leave z0 out"):
        ct.TubeMPC(dcdc.problem, dcdc.W).reset([0, 0], z0=[0, 0])


@pytest.mark.parametrize("kind", ["nominal", "stochastic", "reachable", "optimised", "tightening"])
def test_constraints_that_exclude_the_origin_ask_for_an_operating_point(designs, kind):
    B, X = np.array([[0.00865], [0.000216]]), ps.Polytope([[0, -1]], [0])
    problem = ct.Problem([[1, 0], [0.05, 1]], B, [35, 100], 0.1, X, box([20]) + np.array([60]), 20)
    with pytest.raises(ct.DesignError, match=r"u\[0\] >= 40 .*operating_point") as caught:
        designs[kind](problem, ps.Noise([0, 0], 1e-9 * B @ B.T), B @ box([1e-5]))
    assert "Shrink W" not in str(caught.value)


@pytest.mark.parametrize("kind", ["stochastic", "optimised", "tightening"])
@pytest.mark.parametrize(
    ("X", "advice", "useless"),
    [
        (ps.Polytope([[1, 0]], [0]), "operating_point", "Shrink W|Raise|K"),
        (box([0.01, 3]), "under any gain", "tube_gain|stronger"),
        (box([2, 0.1]), r"stronger K: ps\.tube_gain", "operating_point"),
    ],
)
def test_advice_is_only_what_can_help(dcdc, designs, kind, X, advice, useless):
    with pytest.raises(ct.DesignError, match=advice) as caught:
        designs[kind](converter(X=X), dcdc.noise, dcdc.W)
    assert not re.search(useless, str(caught.value))


def test_the_advice_on_a_rate_limit_works():
    box = ps.Polytope.from_bounds
    plant, W, rate = (0.9, 1, 1, 0.1, box(-9, 9), box(-9, 9), 5), box(-0.1, 0.1), box(-0.1, 0.1)
    with pytest.raises(ct.DesignError, match=r"the change of u.*larger rate_weight"):
        ct.TubeMPC(ct.Problem(*plant, rate=rate), W)
    assert abs(ct.TubeMPC(ct.Problem(*plant, rate=rate, rate_weight=100), W).step(0.5)) <= 0.1
