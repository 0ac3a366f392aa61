"""The chance difference, against the exact risks of the faces."""

import numpy as np
import pytest
from plants import box, within
from scipy.optimize import brentq
from scipy.stats import norm

import polysets as ps

KINDS = [ps.Noise, ps.GaussianNoise]


def total_risk(S, noise, points):
    """The sum of the faces' risks: the normal tail, or Cantelli's bound."""
    deviations = np.sqrt(np.diag(S.A @ noise.cov @ S.A.T))
    distances = (S.b - (points + noise.mean) @ S.A.T) / deviations
    assert distances.min() > -1e-9
    is_gaussian = isinstance(noise, ps.GaussianNoise)
    return (norm.sf(distances) if is_gaussian else 1 / (1 + distances**2)).sum(axis=-1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [1, 2, 3, 5, 12])
@pytest.mark.parametrize("risk", [1e-3, 0.05, 0.4])
def test_extreme_points_use_the_risk_and_no_more(kind, dim, risk):
    rng = np.random.default_rng(dim)
    units, center = 10 ** rng.uniform(-3, 3, dim), 300 * rng.normal(size=dim)
    cuts = ps.Polytope(rng.normal(size=(dim, dim)), np.full(dim, 1.5))
    S = (np.diag(units) @ (box(-rng.uniform(1, 2, dim), rng.uniform(1, 3, dim)) & cuts)).reduce()
    S = (S + center * units).reduce()
    L = units[:, None] * rng.normal(size=(dim, dim)) * np.sqrt(risk) / (8 * dim**1.5)
    noise = kind(0.1 * units * rng.normal(size=dim), L @ L.T)
    inner = ps.chance_difference(S, noise, risk)
    points = inner.support_point(rng.normal(size=(6, dim)) / units)
    used = total_risk(S, noise, np.vstack([points, inner.vertices]) if dim < 3 else points) / risk
    assert 0.96 < used.min() <= used.max() < 1 + 1e-6


@pytest.mark.parametrize(("kind", "alone"), [(ps.Noise, 3), (ps.GaussianNoise, norm.isf(0.1))])
@pytest.mark.parametrize("dim", [2, 12])
def test_a_face_that_is_near_alone_has_almost_its_own_margin(kind, alone, dim):
    inner = ps.chance_difference(within(*[100] * dim), kind(np.zeros(dim), np.eye(dim)), 0.1)
    assert alone <= 100 - inner.support(np.eye(dim)[0]) <= 1.03 * alone


def test_sampling_confirms_the_joint_chance_at_a_corner():
    S, noise = ps.Polytope([[1, 0], [0, 1]], [1, 2]), ps.GaussianNoise([0.1, 0], np.diag([1, 4]))
    corner = ps.chance_difference(S, noise, 0.1).support_point([2, 1])
    assert corner == pytest.approx([0.9 - norm.isf(0.05), 2 - 2 * norm.isf(0.05)], rel=0.15)
    assert 0.09 < 1 - S.contains(corner + noise.sample(100_000, seed=0)).mean() < 0.1


def test_a_narrow_slab_counts_both_of_its_faces():
    noise = ps.GaussianNoise(0, 1)
    exact = brentq(lambda z: norm.sf(1.7 - z) + norm.sf(1.7 + z) - 0.1, 0, 1)
    assert 0.85 * exact < ps.chance_difference(within(1.7), noise, 0.1).support([1]) <= exact
    assert ps.chance_difference(within(1.64), noise, 0.1).is_empty
    assert ps.chance_difference(within(0.1), noise, 0.9).is_empty


@pytest.mark.parametrize("kind", KINDS)
def test_a_large_risk_stays_on_the_safe_side(kind):
    S, noise = box([-9, -8], [7, 9]), kind([0, 0], np.eye(2))
    assert total_risk(S, noise, ps.chance_difference(S, noise, 0.9).vertices).max() < 0.9 + 1e-9


def test_only_the_set_matters_and_not_how_it_is_written():
    S, noise = box([-1, -2], [3, 1]), ps.Noise([0, 0.1], [[0.01, 0], [0, 0.02]])
    padded = ps.Polytope(np.vstack([S.A, 2 * S.A, [1, 1]]), [*S.b, *2 * S.b, 4.5])
    expected = ps.chance_difference(S, noise, 0.2)
    assert ps.chance_difference(padded, noise, 0.2) == expected
    assert ps.chance_difference(ps.Zonotope(np.diag([2, 1.5]), [1, -0.5]), noise, 0.2) == expected


def test_faces_that_no_noise_reaches_take_no_risk():
    noise = [[1], [0]] @ ps.Noise(0, 0.01) + [0, 0.5]
    strip = box([-np.inf, 0], [1, 2])
    assert ps.chance_difference(strip, noise, 0.1) == box([-np.inf, -0.5], [0.7, 1.5])
    assert ps.chance_difference(box([-np.inf, 1], [1, 1]), noise, 0.1) == box(
        [-np.inf, 0.5], [0.7, 0.5]
    )
    assert ps.chance_difference(box([1, 0], [1, 2]), noise, 0.1).is_empty
    assert ps.chance_difference(strip, 0 * noise, 0.1) == strip
    assert ps.chance_difference(ps.Polytope.empty(2), noise, 0.1).is_empty
    assert ps.chance_difference(ps.Polytope.whole_space(2), noise, 0.1).contains([1e9, -1e9])


@pytest.mark.parametrize("far", [1e6, 1e12, 1e20, np.inf])
def test_a_distant_bound_costs_nothing(far):
    inner = ps.chance_difference(box([-far, -far], [1, 2]), ps.Noise([0, 0], np.eye(2) / 100), 0.1)
    assert inner.support([[1, 0], [0, 1]]) == pytest.approx([0.7, 1.7], abs=1e-3)


def test_it_plots_as_any_set_does():
    from matplotlib.figure import Figure

    inner = ps.chance_difference(within(1, 2), ps.Noise([0, 0], np.eye(2) / 100), 0.1)
    ax = inner.plot(Figure().subplots())
    assert ax.dataLim.x1 == pytest.approx(inner.support([1, 0]))


@pytest.mark.parametrize(
    ("S", "noise", "cause"),
    [
        (ps.Ellipsoid(np.eye(2)), ps.Noise([0, 0], np.eye(2)), "inner_polytope"),
        (within(1, 1), within(1, 1), "S - W"),
        (within(1, 1), ps.Noise(0, 1), "G @ noise"),
        (within(1, 1), ps.RecordedNoise(np.ones((99, 3, 2))), "RecordedNoise has 3 steps"),
    ],
)
def test_bad_input_names_its_cause(S, noise, cause):
    with pytest.raises(ps.PolysetsError, match=cause):
        ps.chance_difference(S, noise, 0.1)
