"""Margins from records: their rank, their true risk, and the data that they refuse."""

import numpy as np
import pytest
from plants import box
from scipy.signal import lfilter
from scipy.stats import binom

import polysets as ps

A = np.array([[0.9, 0.3], [0, -0.4]])
F = np.array([[1, 0], [-1, 0], [0.5, 2]])


def process(kind, rng, count, steps=4):
    """Skewed and heavy-tailed, strongly correlated, or with rare spikes."""
    shape = (count, steps, 2)
    if kind == "heavy":
        return rng.standard_t(1.5, shape) + rng.pareto(2, shape)
    if kind == "correlated":
        return lfilter([1], [1, -0.96], rng.normal(size=shape), axis=1) * [1, 30] + [2, -1]
    return 0.01 * rng.normal(size=shape) + (rng.random(shape) < 0.04) * rng.exponential(9, shape)


def reach(records, A=A, F=F):
    """`F e` in every record at each step from 1, by the closed form of the recursion."""
    powers = [np.linalg.matrix_power(A, k) for k in range(records.shape[1])]
    errors = [
        sum(records[:, j] @ powers[k - j].T for j in range(k + 1)) for k in range(len(powers))
    ]
    return np.stack(errors, axis=1) @ F.T


@pytest.mark.parametrize("count", [59, 92, 93, 190, 1000])
def test_the_margin_of_a_face_is_the_order_statistic_that_the_binomial_law_gives(count):
    records = process("heavy", np.random.default_rng(count), count)
    dropped = max(r for r in range(count) if binom.cdf(r, count, 0.05) <= 0.05)
    margins = ps.probabilistic_margins(A, ps.RecordedNoise(records), 0.05, F, per_face=True)
    assert not margins[0].any()
    assert margins[1:] == pytest.approx(np.sort(reach(records), axis=0)[-1 - dropped])


@pytest.mark.parametrize("kind", ["heavy", "correlated", "spikes"])
@pytest.mark.parametrize("per_face", [True, False])
@pytest.mark.parametrize("whole", [True, False])
def test_the_true_risk_passes_the_stated_one_as_rarely_as_the_confidence_says(
    kind, per_face, whole
):
    rng, risk, sets = np.random.default_rng(1), 0.2, 200
    fresh = reach(process(kind, rng, 10_000))[:, slice(None) if whole else slice(-1, None)]
    fresh = np.ascontiguousarray(fresh[..., slice(1) if per_face else slice(None)].T)
    risks = []
    for _ in range(sets):
        noise = ps.RecordedNoise(process(kind, rng, 60), confidence=0.8)
        margins = ps.probabilistic_margins(
            A, noise, risk, F, per_face=per_face, whole_trajectory=whole
        )
        bounds = margins.T[: len(fresh), -fresh.shape[1] :, None]
        risks.append((fresh > bounds).any(axis=(0, 1)).mean())
    assert np.count_nonzero(np.array(risks) > risk) <= binom.isf(0.01, sets, 0.2)
    assert np.mean(risks) > 0.6 * risk


def test_the_records_that_weigh_the_faces_are_not_ranked():
    """With 200 faces, weights fitted to the ranked records would leave a risk far too high."""
    rng, axes = np.random.default_rng(0), np.eye(200)
    fresh, risks = rng.normal(size=(2000, 200)), []
    for _ in range(20):
        noise = ps.RecordedNoise(rng.normal(size=(24, 1, 200)))
        margins = ps.probabilistic_margins(0 * axes, noise, 0.2, axes)[1]
        risks.append((fresh > margins).any(axis=1).mean())
    assert np.mean(risks) < 0.12


@pytest.mark.parametrize("whole", [True, False])
def test_joint_margins_follow_a_change_of_coordinates_and_of_the_rows_scale(whole):
    noise = ps.RecordedNoise(process("correlated", np.random.default_rng(0), 300))
    T, scales = np.array([[1e4, 1e4], [0, 1e-2]]), np.array([1, 1e6, 1e-3])
    inverse, options = np.linalg.inv(T), {"whole_trajectory": whole}
    moved = ps.probabilistic_margins(
        T @ A @ inverse, T @ noise, 0.1, scales[:, None] * F @ inverse, **options
    )
    assert moved / scales == pytest.approx(ps.probabilistic_margins(A, noise, 0.1, F, **options))


def test_the_fewest_records_serve_for_every_kind_of_margin():
    records = process("correlated", np.random.default_rng(0), 59)
    margins = ps.probabilistic_margins(A, ps.RecordedNoise(records), 0.05, F, whole_trajectory=True)
    assert (reach(records) <= margins[1:] + 1e-9).all()
    with pytest.raises(ps.ArgumentError, match=r"at least 59 records, and there are 58.*0\.0504"):
        ps.probabilistic_margins(A, ps.RecordedNoise(records[1:]), 0.05, F)


@pytest.mark.parametrize("seed", range(5))
def test_values_that_repeat_stay_within_a_joint_margin(seed):
    rng = np.random.default_rng(seed)
    levels = rng.normal(size=(3, 2))
    noise = ps.RecordedNoise(levels[rng.integers(3, size=(200, 1))])
    assert (levels @ F.T <= ps.probabilistic_margins(A, noise, 0.1, F)[1]).all()


def test_a_face_that_moves_too_rarely_to_be_weighed_is_refused():
    records = np.random.default_rng(0).normal(size=(100, 1, 2)) * [1, 0]
    records[1::4, 0, 1] = 5
    with pytest.raises(ps.ArgumentError, match="so few records"):
        ps.probabilistic_margins(A, ps.RecordedNoise(records), 0.1, np.eye(2))


def test_a_face_that_nothing_moves_gets_no_margin():
    noise = [[1], [0]] @ ps.RecordedNoise(np.random.default_rng(0).normal(size=(200, 3, 1))) + [
        0,
        2,
    ]
    margins = ps.probabilistic_margins(A, noise, 0.1, [[1, 0], [0, 1], [0, 0]])
    assert margins[1:, 1:] == pytest.approx(np.array([[2, 0], [1.2, 0], [1.52, 0]]))


def test_a_chance_difference_of_records_holds_for_a_whole_trajectory():
    rng = np.random.default_rng(0)
    errors = ps.RecordedNoise(process("correlated", rng, 2000)).trajectory(A, 4)
    S = box([-200, -150] * 4, [300, np.inf] * 4)
    corner = ps.chance_difference(S, errors, 0.1)
    fresh = reach(process("correlated", rng, 20_000), F=np.eye(2)).reshape(-1, 8)
    assert 0.07 < (fresh @ corner.A.T > S.support(corner.A) - corner.b).any(axis=1).mean() < 0.1


def test_a_log_is_cut_into_windows_that_do_not_overlap():
    log = np.arange(14.0).reshape(7, 2)
    noise = ps.RecordedNoise.from_log(log, 3, confidence=0.9)
    log[0] = 99
    assert noise.records.tolist() == [[[0, 1], [2, 3], [4, 5]], [[6, 7], [8, 9], [10, 11]]]
    assert (-noise + [1, 2]).records[1, 0].tolist() == [-5, -5]
    assert ps.Noise.from_samples(noise).mean.tolist() == [5, 6]
    assert ([1, 1] @ noise).confidence == 0.9
    assert ps.RecordedNoise.from_log([1, 2, 3, 4], 2).records.shape == (2, 2, 1)


def test_data_frames_are_read_with_their_gaps():
    pd = pytest.importorskip("pandas")
    hours = pd.date_range("2020-03-28", periods=48, freq="h", tz="Europe/Oslo")
    frame = pd.DataFrame({"air": np.arange(48.0), "sun": np.arange(48) % 5}, index=hours)
    expected = frame.to_numpy().reshape(2, 24, 2)
    assert np.array_equal(ps.RecordedNoise.from_log(frame, 24).records, expected)
    assert np.array_equal(ps.RecordedNoise([frame[:24], frame[24:]]).records, expected)
    assert ps.RecordedNoise.from_log(frame["air"], 24).dim == 1
    assert ps.Noise.from_samples(frame.drop(hours[5])).dim == 2
    missing = frame.astype("Float64")
    missing.iloc[7, 1] = pd.NA
    for log, cause in [
        (frame.drop(hours[5]), "gap: it goes from 2020-03-28 04:00"),
        (frame.reset_index(drop=True).drop(5), "gap: it goes from 4 to 6"),
        (frame[::-1], "goes back"),
        (frame.reset_index(), "column 'index'"),
        (missing, r"log\[7, 1\] is NaN"),
        (frame.T, "transposed"),
    ]:
        with pytest.raises(ps.ArgumentError, match=cause):
            ps.RecordedNoise.from_log(log, 4)
    with pytest.raises(ps.ArgumentError, match="columns"):
        ps.RecordedNoise([frame, frame[["sun", "air"]]])


NOISE = ps.RecordedNoise(np.random.default_rng(0).normal(size=(80, 4, 2)))


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ps.RecordedNoise([np.ones((4, 2)), np.ones((3, 2))]), "unlike lengths"),
        (lambda: ps.RecordedNoise([np.ones((4, 2)), np.ones((4, 1))]), "unlike shapes"),
        (lambda: ps.RecordedNoise(np.ones((80, 2))), "from_log"),
        (lambda: ps.RecordedNoise([]), r"\(count, steps, n\)"),
        (lambda: ps.RecordedNoise([[[1], [None]]]), r"records\[0, 1, 0\] is NaN"),
        (lambda: ps.RecordedNoise(NOISE.records, confidence=95), "confidence"),
        (lambda: ps.RecordedNoise.from_log([1, np.inf], 1), "infinite"),
        (lambda: ps.RecordedNoise.from_log(np.ma.masked_equal([1, -99, 2], -99), 1), "gap"),
        (lambda: ps.RecordedNoise.from_log(np.ones((2, 500)), 2), "transposed"),
        (lambda: ps.RecordedNoise.from_log(np.ones((5, 2)), 6), "too few"),
        (lambda: ps.RecordedNoise.from_log(["a", "b"], 1), "real numbers"),
        (lambda: ps.probabilistic_margins(A, ps.RecordedNoise(NOISE.records.T), 0.1, F), "transp"),
        (
            lambda: ps.probabilistic_margins(
                A, ps.RecordedNoise(NOISE.records.swapaxes(0, 1)), 0.1, F
            ),
            "transposed",
        ),
        (lambda: ps.probabilistic_margins(A, NOISE, 0.1, F, steps=5), "4 steps long"),
        (lambda: ps.probabilistic_margins(1e200 * A, NOISE, 0.1, F), "overflows"),
        (lambda: ps.probabilistic_invariant_set(A, NOISE, 0.1), "a mean and a covariance"),
        (lambda: ps.probabilistic_invariant_ellipsoid(A, NOISE, 0.1), "a mean and a covariance"),
        (lambda: ps.probabilistic_reachable_sets(A, NOISE, 0.1, 2), "a mean and a covariance"),
        (lambda: ps.stationary_confidence_set(A, NOISE, 0.1), "a mean and a covariance"),
        (lambda: ps.minimal_invariant_set(A, NOISE), "RecordedNoise bounds none"),
        (lambda: ps.maximal_invariant_set(A, box([-1, -1], 1), NOISE), "RecordedNoise bounds none"),
    ],
)
def test_bad_input_names_its_cause(build, cause):
    with pytest.raises(ps.ArgumentError, match=cause):
        build()
