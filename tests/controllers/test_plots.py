import numpy as np
import pytest
from cases import box
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import controllers as ct
import polysets as ps


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label() == label)
    return found


def test_the_phase_plane_shows_runs_tubes_and_an_unbounded_constraint(mayne):
    mpc = ct.TubeMPC(mayne.problem, mayne.W)
    run = ct.simulate(mpc, mayne.x0, 10, runs=3, disturbance=mayne.W, seed=0)
    ax = ct.plot_phase_plane(run, Figure().subplots(), mpc=mpc, axes=(1, 0))
    assert_allclose(line(ax, "closed loop").get_xydata(), run.x[0, :, ::-1])
    assert {"tube", "X", "Z"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    with pytest.raises(ps.ArgumentError, match="axes"):
        ct.plot_phase_plane(run, ax, axes=(0, 2))


def test_time_series_and_violation_show_the_runs_that_failed():
    w = np.zeros((4, 5, 1))
    w[1, 1] = 10
    mpc = ct.NominalMPC(ct.Problem(1, 1, 1, 2, box([3]), box([1]), 5))
    run = ct.simulate(mpc, [1], 5, runs=4, disturbance=w)
    states, inputs = ct.plot_time_series(run, Figure().subplots(2))
    assert_allclose(line(states, "median").get_ydata(), 0.5 ** np.arange(6))
    assert_allclose(line(inputs, "median").get_ydata(), -(0.5 ** np.arange(1, 6)))
    assert "1 of 4" in states.get_title()

    ax = ct.plot_violation(run, Figure().subplots(), risk=0.1)
    assert_allclose(line(ax, "measured").get_ydata(), [0, 25, 25, 25, 25])
    assert_allclose(line(ax, "allowed risk").get_ydata(), 10)


def test_stacked_tubes_do_not_hide_the_runs(mayne):
    mpc = ct.TubeMPC(mayne.problem, mayne.W, propagate=True)
    canvas = FigureCanvasAgg(Figure())
    run = ct.simulate(mpc, [-1, 0], 250)
    ax = ct.plot_phase_plane(run, canvas.figure.subplots(), mpc=mpc)
    ax.get_legend().remove()
    canvas.draw()
    column, row = ax.transData.transform(0.6 * mpc.tube.support_point([1, 0])).astype(int)
    # 240 tubes lie on this point, and it is as pale as under one.
    assert 200 < np.asarray(canvas.buffer_rgba())[-row, column, 0] < 240


def test_plots_use_the_plants_names_and_time():
    names = ["room (K)", "wall (K)", "heater (W)"]
    point = [294, 290], 800
    problem = ct.Problem(
        0.9 * np.eye(2), [1, 0], 1, 1, None, None, 3, operating_point=point, names=names, dt=60
    )
    run = ct.simulate(ct.NominalMPC(problem), [295, 291], 4)
    panels = ct.plot_time_series(run, Figure().subplots(3))
    assert [ax.get_ylabel() for ax in panels] == names and panels[2].get_xlabel() == "time (s)"
    assert_allclose(line(panels[1], "median").get_xydata()[:2], [[0, 291], [60, 290.9]])
    ax = ct.plot_phase_plane(run, Figure().subplots(), axes=(1, 0))
    assert [ax.get_ylabel(), ax.get_xlabel()] == names[:2]
    ax = ct.plot_violation(run, Figure().subplots())
    assert_allclose(line(ax, "measured").get_xdata(), [60, 120, 180, 240])
