"""Images, sums and estimates of noises."""

import numpy as np
import pytest
from plants import box

import polysets as ps

MEAN, COV = np.array([1.0, -2.0]), np.array([[4.0, 1.0], [1.0, 9.0]])
NOISE, GAUSSIAN = ps.Noise(MEAN, COV), ps.GaussianNoise(MEAN, COV)


def test_an_affine_image_has_the_mapped_moments():
    M = np.array([[1, 2], [0, -1], [3, 0]])
    image = [0, 1, 2] + M @ GAUSSIAN
    assert type(image) is ps.GaussianNoise
    assert image.mean == pytest.approx([-3, 3, 5])
    assert image.cov == pytest.approx(M @ COV @ M.T)
    assert image.factor.shape == (3, 2)
    assert image.factor @ image.factor.T == pytest.approx(image.cov)
    assert (MEAN - 3 * NOISE).mean == pytest.approx(-2 * MEAN)
    assert (NOISE - [1, 1]).mean == pytest.approx([0, -3])
    assert (np.zeros((1, 2)) @ NOISE).factor.shape == (1, 0)


def test_a_sum_is_of_independent_noises_and_is_gaussian_only_if_both_are():
    assert (NOISE + NOISE).cov == pytest.approx(2 * COV)
    assert (NOISE - NOISE).cov == pytest.approx(2 * COV)
    assert not (NOISE - NOISE).mean.any()
    assert (2 * NOISE).cov == pytest.approx(4 * COV)
    assert type(sum([GAUSSIAN] * 3)) is ps.GaussianNoise
    assert type(GAUSSIAN + NOISE) is type(NOISE + GAUSSIAN) is ps.Noise


def test_a_thin_direction_survives_the_algebra():
    noise = [[1, 0], [1, 1e-9]] @ ps.Noise([0, 0], np.eye(2))
    assert ([-1, 1] @ noise).cov.item() == pytest.approx(1e-18, rel=1e-6, abs=0)
    assert ps.probabilistic_margins(np.zeros((2, 2)), noise, 0.5, [-1, 1], per_face=True, steps=1)[
        1, 0
    ] == pytest.approx(1e-9, rel=1e-5, abs=0)


def test_estimated_moments_say_that_they_are_estimates():
    samples = np.random.default_rng(0).exponential([1, 1e6, 0], (50, 3)) + np.array([0, 0, 293.15])
    noise = ps.GaussianNoise.from_samples(samples)
    assert noise.mean == pytest.approx(samples.mean(axis=0))
    assert noise.cov[:2, :2] == pytest.approx(np.cov(samples[:, :2].T))
    assert not noise.cov[2].any()
    assert (
        repr(np.eye(2, 3) @ noise + GAUSSIAN) == "GaussianNoise(dim=2, estimated from 50 samples)"
    )
    assert "estimate" not in repr(NOISE + NOISE)


def test_a_trajectory_stacks_the_errors_of_every_step():
    A = np.array([[1.5, 1], [0, 0.5]])
    O, I = np.zeros((2, 2)), np.eye(2)  # noqa: E741
    G = np.block([[I, O, O], [A, I, O], [A @ A, A, I]])
    stacked = GAUSSIAN.trajectory(A, 3)
    assert type(stacked) is ps.GaussianNoise
    assert stacked.mean == pytest.approx(G @ np.tile(MEAN, 3))
    assert stacked.cov == pytest.approx(G @ np.kron(np.eye(3), COV) @ G.T)
    records = np.random.default_rng(0).normal(size=(5, 4, 2))
    found = ps.RecordedNoise(records).trajectory(A, 3).records[:, 0]
    assert found == pytest.approx(records[:, :3].reshape(5, 6) @ G.T)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: np.eye(3) @ NOISE, r"shape \(any, 2\)"),
        (lambda: NOISE @ np.eye(2), "on the left"),
        (lambda: NOISE * [1, 2], "one number"),
        (lambda: NOISE + ps.Noise(0, 1), "dimensions 2 and 1"),
        (lambda: NOISE + 1, "2 entries"),
        (lambda: NOISE + box([0, 0], [1, 1]), "chance_difference"),
        (lambda: box([0, 0], [1, 1]) - NOISE, "chance_difference"),
        (lambda: box([0, 0], [1, 1]) + NOISE, "chance_difference"),
        (lambda: NOISE + ps.RecordedNoise(np.ones((3, 1, 2))), "record by record"),
        (lambda: ps.Noise.from_samples(np.ones((2, 50))), "transposed"),
        (lambda: ps.Noise.from_samples([1]), "at least 2"),
        (lambda: ps.Noise.from_samples([1, np.nan, 2]), r"samples\[1, 0\] is NaN"),
        (lambda: NOISE.trajectory(10 * np.eye(2), 400), "overflows"),
        (lambda: NOISE.trajectory(np.eye(2), 10**6), "past the limit"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ps.PolysetsError, match=cause):
        build()
