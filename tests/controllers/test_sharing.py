"""Controllers in wrappers, threads and workers, and assignments that they cannot follow."""

import copy
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plants import within

import controllers as ct
import polysets as ps

KINDS = ["nominal", "stochastic", "indirect", "optimised", "tightening", "tracking"]


def forward(mpc, x):
    return mpc.step(x)


def in_a_closure(mpc):
    return SimpleNamespace(problem=mpc.problem, reset=mpc.reset, step=lambda x: mpc.step(x))


def in_a_partial(mpc):
    return SimpleNamespace(problem=mpc.problem, reset=mpc.reset, step=partial(forward, mpc))


def by_its_methods(mpc):
    return SimpleNamespace(problem=mpc.problem, reset=mpc.reset, step=mpc.step)


def in_a_class(mpc):
    class Wrapper:
        problem = mpc.problem

        def __init__(self):
            self.reset = mpc.reset

        def step(self, x):
            return mpc.step(x)

    return Wrapper()


def patched(mpc):
    step = mpc.step
    mpc.step = lambda x: step(x)
    return mpc


@pytest.mark.parametrize("wrap", [in_a_closure, in_a_partial, by_its_methods, in_a_class, patched])
def test_neither_a_wrapper_nor_an_executor_changes_the_result(dcdc, designs, wrap):
    mpc = designs["stochastic"](dcdc.problem, dcdc.noise, None)
    options = {"x0": dcdc.x0, "steps": 6, "runs": 140, "disturbance": dcdc.noise, "seed": 0}
    plain, wrapped = ct.simulate(mpc, **options), wrap(mpc)
    assert_allclose(ct.simulate(wrapped, **options).x, plain.x, atol=1e-10)
    with ThreadPoolExecutor(3) as pool:
        assert_allclose(ct.simulate(wrapped, **options, executor=pool).x, plain.x, atol=1e-10)
    assert wrapped is not mpc or mpc.time == 0


def test_threads_may_share_a_qp():
    problem = ct.Problem([[1, 1], [0, 1]], [0.5, 1], np.eye(2), 0.01, within(50, 5), within(1), 60)
    states = np.random.default_rng(1).uniform([-30, -2], [30, 2], (200, 2))
    alone, shared = (ct.NominalQP(problem, terminal_set=None) for _ in range(2))
    with ThreadPoolExecutor(4) as pool:
        plans = list(pool.map(shared.solve, states))
    assert_allclose([plan.cost for plan in plans], [alone.solve(x).cost for x in states])


@pytest.mark.parametrize("kind", KINDS)
def test_read_only_arrays_as_joblib_hands_them_will_do(dcdc, designs, kind):
    mpc, buffers = designs[kind](dcdc.problem, dcdc.noise, dcdc.W), []
    mpc.step([9, 9], recover=True)
    data = pickle.dumps(mpc, protocol=5, buffer_callback=buffers.append)
    twin = pickle.loads(data, buffers=[bytes(buffer.raw()) for buffer in buffers])
    for x in (dcdc.x0, np.array([9.0, 9.0])):
        x = np.frombuffer(x.tobytes())
        assert_allclose(twin.step(x, recover=True), mpc.step(x, recover=True), atol=1e-9)


def test_a_shallow_copy_keeps_its_own_time(dcdc, designs):
    mpc = designs["propagated"](dcdc.problem, None, dcdc.W)
    twin = copy.copy(mpc)
    mpc.step(dcdc.x0)
    assert (mpc.time, twin.time) == (1, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_an_assignment_that_does_nothing_is_warned_of(dcdc, designs, kind):
    mpc = designs[kind](dcdc.problem, dcdc.noise, dcdc.W)
    shown = [name for name in vars(mpc) if not name.startswith("_")]
    for name in [*shown, "horizon", "Q", "setpoint"] + ["set_point"] * (kind != "tracking"):
        with pytest.warns(UserWarning, match=name):
            setattr(mpc, name, 1)
    with pytest.warns(UserWarning, match="terminal_set"):
        ct.NominalQP(dcdc.problem, terminal_set=None).terminal_set = dcdc.W


def test_a_subclass_and_a_label_are_not_warned_of(dcdc):
    class Shifted(ct.NominalMPC):
        def step(self, x):
            return super().step(x - self.set_point)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        mpc = Shifted(dcdc.problem)
        mpc.set_point, mpc.set_point = 2, 1
        ct.NominalMPC(dcdc.problem).label = "mine"
    assert_allclose(mpc.step(np.ones(2)), 0)


def test_simulate_names_what_a_foreign_controller_lacks(dcdc):
    plain = SimpleNamespace(problem=dcdc.problem, step=lambda x: 0, reset=lambda x0: None)
    for name, value in [("recover", True), ("last_input", 0), ("z0", [0, 0])]:
        with pytest.raises(ps.ArgumentError, match=name):
            ct.simulate(plain, [0, 0], 2, **{name: value})
