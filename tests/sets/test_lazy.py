"""Projected and unpruned sets answer from their rows, and list nothing until it is read."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracles import lp_support
from plants import box, within

import polysets as ps
from polysets.kernels.arrays import Halfspaces
from polysets.sets import inequalities, polyhedral_sum
from polysets.sets.interface import unpruned

RNG = np.random.default_rng(0)
SHIFT, SKEW = np.array([0.3, -0.1, 0.2]), np.array([[1, 0.4, 0], [-0.3, 2, 0.1], [0.2, 0, -0.7]])
X = box([-0.4, -9, -0.2], [9, 0.7, 9])

# Each operation on a set of three dimensions, and the same on rows over x and helper variables.
OPERATIONS = {
    "itself": (lambda S: S, lambda A, b: (A, b)),
    "shift": (lambda S: S + SHIFT, lambda A, b: (A, b + A[:, :3] @ SHIFT)),
    "less a point": (
        lambda S: S - ps.Polytope.from_vertices(SHIFT),
        lambda A, b: (A, b - A[:, :3] @ SHIFT),
    ),
    "preimage": (lambda S: S.preimage(SKEW), lambda A, b: (np.c_[A[:, :3] @ SKEW, A[:, 3:]], b)),
    "image": (
        lambda S: SKEW @ S,
        lambda A, b: (np.c_[A[:, :3] @ np.linalg.inv(SKEW), A[:, 3:]], b),
    ),
    "slice": (lambda S: S.slice(1, 0.2), lambda A, b: (np.delete(A, 1, axis=1), b - 0.2 * A[:, 1])),
    "cut": (
        lambda S: (S + SHIFT) & X,
        lambda A, b: (
            np.r_[A, np.pad(X.A, ((0, 0), (0, A.shape[1] - 3)))],
            np.r_[b + A[:, :3] @ SHIFT, X.b],
        ),
    ),
    "product": (
        lambda S: ps.cartesian_product(box(-1, 2), S),
        lambda A, b: (
            np.r_[np.pad(A, ((0, 0), (1, 0))), np.outer([1, -1], np.eye(A.shape[1] + 1)[0])],
            np.r_[b, 2, 1],
        ),
    ),
}


def rows(count, width):
    rng = np.random.default_rng(width)
    return rng.normal(size=(count, width)), 1 + rng.random(count)


def of_rows(A, b):
    return (
        unpruned(Halfspaces.of(A, b)) if A.shape[1] == 3 else ps.Polytope(A, b).project([0, 1, 2])
    )


@pytest.fixture
def no_listing(monkeypatch):
    def refuse(*_):
        raise AssertionError("facets were listed")

    monkeypatch.setattr(inequalities, "facet_rows", refuse)
    monkeypatch.setattr(polyhedral_sum.PolyhedralSum, "_enumerated", refuse)


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize(("count", "width"), [(1600, 3), (40, 9), (130, 43)])
def test_operations_list_nothing_and_agree_with_highs(no_listing, name, count, width):
    on_set, on_rows = OPERATIONS[name]
    S, (A, b) = on_set(of_rows(*rows(count, width))), on_rows(*rows(count, width))
    directions = np.random.default_rng(1).normal(size=(2, S.dim))
    expected = lp_support(A, b, np.pad(directions, ((0, 0), (0, A.shape[1] - S.dim))))
    assert S.support(directions) == pytest.approx(expected, rel=1e-8)
    assert not S.is_empty and S.is_bounded
    points = S.support_point(directions)
    assert S.contains(np.vstack([points, points.mean(axis=0)])).all()
    assert not S.contains(points + 1e-6 * directions).any()


def test_a_projection_adds_no_helper_variable_and_can_be_cut_to_nothing(no_listing):
    S = of_rows(*rows(130, 43))
    assert [part.shape for part in ((S + SHIFT) & X).lifted()] == [(136, 43), (136,), (0, 43), (0,)]
    assert (S & box([99, -1, -1], [100, 1, 1])).is_empty


@pytest.mark.parametrize("units", [[1, 1], [1e-3, 1e4]])
def test_membership_of_a_projected_diamond_far_from_the_origin(no_listing, units):
    # The sum of 30 segments along each diagonal is |x| + |y| <= 60.
    M = np.diag(units) @ np.repeat([[1, 1], [1, -1]], 30, axis=1)
    cube, center = within(*[1] * 60), np.array([293.15, -500]) * units
    lift = ps.Polytope(np.pad(cube.A, ((0, 0), (2, 0))), cube.b, np.c_[np.eye(2), -M], center)
    points = RNG.uniform(-60, 60, (300, 2))
    inside = lift.project([0, 1]).contains(points * units + center)
    assert np.array_equal(inside, np.abs(points).sum(axis=1) <= 60)


def test_membership_of_a_projection_that_holds_a_line(no_listing):
    A = np.pad(np.r_[within(*[1] * 8).A, np.full((1, 8), 0.1)], ((0, 0), (1, 0)))
    S = np.array([[1, 1, 1, 1, 0, 0, 0, 0, 0], [2, 0, 0, 0, 1, 0, 0, 0, 0]]) @ ps.Polytope(
        A, [1] * 17
    )
    points = [[1000, 2006.999], [1000, 2007.001], [0, -7]]
    assert S.contains(points).tolist() == [True, False, True]


def test_a_costly_projection_is_drawn_to_a_pixel(no_listing):
    A, b = rows(300, 43)
    ax = Figure().add_subplot()
    ps.Polytope(A, b).project([0, 1]).plot(ax)
    directions = ps.circle_normals(5)
    drawn = (directions @ ax.patches[0].get_path().vertices.T).max(axis=1)
    expected = lp_support(A, b, np.pad(directions, ((0, 0), (0, 41))))
    assert (drawn <= expected * (1 + 1e-8)).all() and (drawn >= expected * 0.996).all()


def test_a_difference_of_unpruned_rows_is_lazy(no_listing):
    A, b = rows(1600, 3)
    W = box([-0.01, 0, -0.03], [0.02, 0.05, 0])
    S = SKEW @ unpruned(Halfspaces.of(A @ SKEW, b)) - W - W
    assert S.support(SKEW) == pytest.approx(lp_support(A, b - 2 * W.support(A), SKEW))


def test_unpruned_rows_show_their_facets_and_a_difference_shows_the_same_ones():
    A = np.array([[1.0, 0], [0, 1], [1, 1], [-1, 0], [2, 1], [0, -1]])
    S = unpruned(Halfspaces.of(A, np.array([1, 1, 1.9, 1, 9, 1])))
    assert np.array_equal(S.A, A[[0, 1, 2, 3, 5]])
    assert np.array_equal((S & box(-9, [0.5, 9])).b, [1, 1, 1, 0.5])
    shrunk = S - ps.Polytope.from_vertices([[0.3, 0], [0, 0.2]])
    assert np.array_equal(shrunk.A, S.A)
    assert S.b - shrunk.b == pytest.approx([0.3, 0.2, 0.3, 0, 0])
