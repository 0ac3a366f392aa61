"""Problems with an operating point, joint constraints, rate limits and names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import KINDS, box, within
from scipy.linalg import block_diag, solve_discrete_are

import controllers as ct
import polysets as ps

ROBUST = KINDS[4:]

# Nothing here is symmetric, so that no slip of a sign goes unnoticed.
A, B = np.array([[1, 0.4], [-0.1, 0.9]]), np.array([[0.1], [0.5]])
X, U = box([-6, -1.1], [4, 1.6]), box(-1.3, 0.8)
JOINT, RATE = ps.Polytope([[0.1, 0.6, 1], [0, -0.3, -1]], [0.5, 0.7]), box(-0.5, 0.35)
W = ps.Polytope.from_vertices([[0.03, 0], [-0.005, 0.035], [-0.01, -0.008]])
NOISE = ps.Noise([0.002, -0.001], [[2e-5, 1e-5], [1e-5, 3e-5]])
X_OP, U_OP = np.array([294.0, -40.0]), np.array([800.0])

OPTIONS = {
    "joint": {"joint": JOINT},
    "rate": {"rate": RATE},
    "rate_weight": {"rate_weight": 4},
    "all": {"joint": JOINT, "rate": RATE, "rate_weight": 0.5},
}


def at_origin(**options):
    return ct.Problem(A, B, [1, 0.5], 0.3, X, U, 8, **options)


def away(**options):
    if "joint" in options:
        options["joint"] = options["joint"] + np.append(X_OP, U_OP)
    return ct.Problem(
        A, B, [1, 0.5], 0.3, X + X_OP, U + U_OP, 8, operating_point=(X_OP, U_OP), **options
    )


def edges(mpc, share=0.9999):
    """States near the edge of the feasible region, both ways along the first axis."""
    center = mpc.problem.operating_point[0]
    ends = mpc.feasible_region().support_point([[1, 0.2], [-1, -0.2]])
    return center + share * (ends - center)


@pytest.mark.parametrize("kind", KINDS)
def test_an_operating_point_shifts_everything_and_changes_nothing(designs, kind):
    plain, moved = (designs[kind](p(**OPTIONS["all"]), NOISE, W) for p in (at_origin, away))
    x0, w = edges(plain, 0.9)[0], W.sample(12, seed=0) * (kind != "nominal")
    runs = [
        ct.simulate(plain, x0, 12, disturbance=w),
        ct.simulate(moved, x0 + X_OP, 12, disturbance=w),
    ]
    for name, shift in [
        ("x", X_OP),
        ("u", U_OP),
        ("nominal_x", X_OP),
        ("nominal_u", U_OP),
        ("cost", 0),
    ]:
        assert_allclose(getattr(runs[1], name) - shift, getattr(runs[0], name), atol=1e-7)
    moved.step(x0 + X_OP), plain.step(x0)
    assert_allclose(moved.plan.steady_state - X_OP, plain.plan.steady_state, atol=1e-7)

    sets = [("Z", X_OP), ("V", U_OP), ("tube", 0)]
    for name, shift in sets + [("terminal_set", X_OP)] * (kind != "tracking"):
        if hasattr(plain, name):
            found = np.array(getattr(moved, name).bounds()) - shift
            assert_allclose(found, getattr(plain, name).bounds(), atol=1e-7)
    assert_allclose(edges(moved) - X_OP, edges(plain), atol=1e-6)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("kind", ROBUST)
def test_robust_guarantees_hold_under_extreme_disturbances(designs, kind, option):
    p, steps = away(**OPTIONS[option]), 16
    mpc, corners = designs[kind](p, None, W), W.vertices
    held = np.repeat(np.arange(3)[:, None], steps, axis=1)
    w = corners[np.vstack([held, np.random.default_rng(0).integers(3, size=(40, steps))])]
    used = []
    for x0 in edges(mpc):
        run = ct.simulate(mpc, x0, steps, runs=len(w), disturbance=w)
        assert not run.infeasible.any()
        x, u = run.x - X_OP, run.u - U_OP
        values = [(X, x[:, 1:]), (U, u)]
        values += [(JOINT, np.dstack([x[:, :-1], u]))] * (p.joint is not None)
        values += [(RATE, np.diff(u, axis=1, prepend=0))] * (p.rate is not None)
        used.append([(points @ S.A.T / S.b).max() for S, points in values])
    assert np.max(used) <= 1 + 1e-8
    # The last constraint, which is the new one, is at work.
    assert np.max(used, axis=0)[-1] > 0.85


def test_a_rate_limit_and_cost_are_those_of_the_plant_whose_input_is_the_rate():
    A_r, B_r = np.block([[A, B], [0, 0, 1]]), np.vstack([B, 1])
    # With (x, last u) as the state and the change as input, the cost of u has a cross term.
    Q, R, N = np.diag([1, 0.5, 0.3]), [[0.3 + 4]], np.array([[0], [0], [0.3]])
    P = solve_discrete_are(A_r, B_r, Q, R, np.eye(len(Q)), N)
    K = -np.linalg.solve(R + B_r.T @ P @ B_r, B_r.T @ P @ A_r + N.T)
    mpc, start = ct.NominalMPC(away(rate_weight=4, rate=RATE)), np.array([0.2, -0.1, 0.15])
    mpc.reset(X_OP + start[:2], U_OP + start[2])
    assert_allclose(mpc.step(X_OP + start[:2]), U_OP + start[2] + K @ start, atol=1e-9)
    assert_allclose([mpc.plan.cost], start @ P @ start)
    assert_allclose(mpc.terminal_cost, P)
    run = ct.simulate(mpc, X_OP + start[:2], 200, last_input=U_OP + start[2])
    assert_allclose(run.cost, start @ P @ start)

    mpc.reset(X_OP, last_input=U_OP - 1.2)
    assert_allclose([mpc.step(X_OP), mpc.step(X_OP)], U_OP + np.array([[-0.85], [-0.5]]))


def test_the_feasible_region_depends_on_the_last_input():
    # x may rise by 0.5, 0.25 and 0 more while u = 0.75 is wound down.
    problem = ct.Problem(1, 1, 1, 1, box(-9, 2), box(-1, 1), 20, rate=within(0.25))
    mpc = ct.NominalMPC(problem)
    assert_allclose([mpc.feasible_region(u).support(1) for u in (0.75, None)], [1.25, 2.25])
    with pytest.raises(ct.InfeasibleError, match=r"the change of u\[0\] >= -0.25 at step 0"):
        mpc.reset(1.3, last_input=0.75)


@pytest.mark.parametrize("kind", ["stochastic", "reachable"])
def test_joint_and_rate_constraints_take_the_margins_of_the_inputs_risk(kind):
    make = ct.StochasticTubeMPC if kind == "stochastic" else ct.ReachableSetMPC
    slack = 0.011 if kind == "stochastic" else 1e-6

    def plan(R, risk, **limit):
        problem = ct.Problem(1, 1, 1, R, None, None, 12, **limit)
        mpc = make(problem, ps.Noise(0, 0.01), state_risk=0.02, input_risk=risk, K=-1)
        mpc.reset(30)
        return mpc.plan.states.ravel(), mpc.plan.inputs.ravel()

    # Under this gain the error is the last disturbance, and the input's error its negative. So
    # x + 3 u has the deviation 0.2, and the change of u 0.1 sqrt(2), or 0.2 under any correlation.
    z, v = plan(1e4, 0.25, joint=ps.Polytope([[1, 3]], [3]))
    assert_allclose(3 - z[1] - 3 * v[1], 2 * 0.2, rtol=slack)
    z, v = plan(1e-4, 0.5, rate=box(-2, 3))
    assert_allclose(v[2] - v[1] + 2, 2 * (0.2 if kind == "stochastic" else 0.02**0.5), rtol=slack)


@pytest.mark.parametrize("make", [ct.TubeMPC, ct.ConstraintTighteningMPC])
def test_a_gain_may_be_given_for_the_states_alone(make):
    K = [[-0.7, -1.2]]
    mpc = make(away(rate=RATE), W, K=K)
    assert_allclose(mpc.K, K)
    assert mpc.terminal_set.dim == 2 and mpc.terminal_cost.shape == (2, 2)
    assert make(away(rate_weight=1), W).K.shape == (1, 3)


def test_a_nominal_start_is_in_the_plants_units():
    mpc = ct.TubeMPC(away(rate=RATE), W, propagate=True)
    error = 0.9 * mpc.tube.support_point([1, 0])
    mpc.reset(X_OP + 0.5, z0=X_OP + 0.5 - error)
    assert_allclose(mpc.plan.states[0], X_OP + 0.5 - error)
    assert mpc.step(X_OP + 0.5) - U_OP in RATE and mpc.status == "optimal"
    with pytest.raises(ps.ArgumentError, match="outside the tube"):
        mpc.reset(X_OP, z0=[0, 0])


def test_the_preset_takes_its_sets_in_the_plants_units():
    Z, end = 0.7 * X, within(0.3, 0.2)
    plain = ct.NominalQP(at_origin(rate=RATE), Z=Z, V=0.9 * U, terminal_set=end, tube=W)
    moved = ct.NominalQP(
        away(rate=RATE), Z=Z + X_OP, V=0.9 * U + U_OP, terminal_set=end + X_OP, tube=W
    )
    plan, expected = (
        moved.solve(X_OP + 1, last_input=U_OP - 0.2),
        plain.solve([1, 1], last_input=-0.2),
    )
    assert_allclose(plan.states - X_OP, expected.states, atol=1e-8)
    assert_allclose(plan.inputs[0], U_OP - 0.7)
    assert plan.states[-1] in moved.terminal_set


def test_messages_use_the_plants_names_and_units():
    names = ["room", "wall"], ["heater"]
    with pytest.raises(
        ct.InfeasibleError, match=r"\[324. -40.\].* (room|wall|heater) [<>]= -?\d\d"
    ):
        ct.NominalMPC(away(names=names)).step(X_OP + np.array([30, 0]))
    with pytest.raises(ct.DesignError, match=r"the change of heater .*widen rate"):
        ct.TubeMPC(away(names=names, rate=0.01 * RATE), W)
    with pytest.raises(ct.DesignError, match=r"no room for wall \+ 0.5 heater <= 360.001"):
        ct.TubeMPC(away(names=names, joint=ps.Polytope([[0, 2, 1]], [0.002])), W)
    with pytest.raises(
        ps.ArgumentError, match=r"operating_point lies outside X.* breaks room <= 4"
    ):
        at_origin(names=names, operating_point=(X_OP * [1, 0], 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"operating_point": [1, 2, 3]}, "pair"),
        ({"operating_point": ([0, np.nan], 0)}, "NaN"),
        ({"operating_point": ([0, 0], 5)}, "outside U"),
        ({"operating_point": ([0, 1], 0.7), "joint": JOINT}, "outside joint"),
        ({"joint": X}, "joint must have dimension 3"),
        ({"rate": box(1, 2)}, "rate must contain 0"),
        ({"rate_weight": -1}, "rate_weight"),
        ({"names": ["a"]}, "names"),
        ({"dt": 0}, "dt"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ps.ArgumentError, match=message):
        at_origin(**options)


def test_weights_may_be_numbers_or_diagonals():
    problem = ct.Problem(A, np.eye(2), 3, [1, 0], None, None, 2)
    assert_allclose(block_diag(problem.Q, problem.R), np.diag([3, 3, 1, 0]))
