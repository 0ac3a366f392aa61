"""Margins from records, as order statistics of a score that was fixed before they were seen.

Of N independent scores, drop the r largest, where r is the largest count with
`BinomCDF(r; N, risk) <= 1 - confidence`. At that confidence, the next one bounds a new score with
chance `1 - risk` (Wilks' tolerance limit). Ties only make it safer.
"""

import math
from bisect import bisect_right

import numpy as np
from scipy.special import bdtr

from polysets.errors import ArgumentError
from polysets.kernels.arrays import Array, blocks, distinct_rows, nonzero, row_norms
from polysets.kernels.dynamics.loop import joined
from polysets.kernels.tolerances import ROUNDING, TOLERANCE
from polysets.noise.records import RecordedNoise, errors_of

# This many times the root of the count of records go to weigh the faces. Rough weights and fewer
# records to rank both widen the margins, and their sum is flat around here.
_WEIGHING = 3

# Fewer records than this say less about the faces' sizes than the model alone does.
_FEWEST_TO_WEIGH = 3

# At most this share of the records is set aside, so that a few still leave enough to rank.
_MOST_SET_ASIDE = 0.25


def recorded_margins(
    A: Array,
    noise: RecordedNoise,
    risk: float,
    F: Array,
    steps: int,
    *,
    per_face: bool,
    whole_trajectory: bool,
) -> Array:
    """Bounds on `F e` at steps 1 to `steps` of `e+ = A e + w`, from 0.

    The risk is for all rows together unless `per_face`, and for each step unless
    `whole_trajectory`.
    """
    spare = len(noise.records) - _needed(noise, risk)
    if not len(F) or not steps:
        return np.zeros((steps, len(F)))
    first, place = distinct_rows(F)
    F, records = F[first], noise.records[:, :steps]
    per_face = per_face or len(F) == 1
    is_plain = per_face and (steps == 1 or not whole_trajectory)
    if is_plain:
        center, scale = np.zeros((steps, len(F))), np.ones((steps, len(F)))
    else:
        # The score is the worst scaled face. Records that chose the scales cannot also be ranked.
        wanted = min(_WEIGHING * math.sqrt(len(records)), _MOST_SET_ASIDE * len(records))
        count = min(spare, int(wanted))
        count = count if count >= _FEWEST_TO_WEIGH else 0
        chosen = np.linspace(0, len(records), count, endpoint=False).astype(int)
        center, scale = _weights(A, records[chosen], F)
        records = np.delete(records, chosen, axis=0)
    rank = len(records) - 1 - _droppable(len(records), risk, noise.confidence)

    levels, worst = [], np.full((1, 1), -np.inf)
    for k, errors in enumerate(errors_of(A, records)):
        scores = _scores(errors, F, center[k], scale[k], per_face=per_face)
        worst = np.maximum(worst, scores) if whole_trajectory else scores
        if not whole_trajectory or k == steps - 1:
            levels.append(np.partition(worst, rank, axis=1)[:, rank].copy())
    level = np.array(levels)
    if np.isinf(level).any():
        raise ArgumentError(
            "Some of the directions move in so few records that they cannot be weighed against "
            "the others. Take margins for each face and step, and divide the risk among them."
        )
    # Where values repeat, many lie on the bound itself, so rounding must not move it inward.
    rounding = 0.0 if is_plain else ROUNDING * (np.abs(center) + np.abs(level * scale))
    return np.asarray(center + level * scale + rounding)[:, place]


def _scores(errors: Array, F: Array, center: Array, scale: Array, *, per_face: bool) -> Array:
    """A column for each record: every scaled face, or the worst one."""
    scores = np.empty((len(F) if per_face else 1, len(errors)))
    for block in blocks(len(errors), len(F)):
        excess = F @ errors[block].T - center[:, None]
        scaled = excess / nonzero(scale)[:, None]
        # A face without a scale stays at its centre at any level, so passing it is the worst score.
        scaled[scale == 0] = np.where(excess[scale == 0] > 0, np.inf, np.finfo(float).min)
        scores[:, block] = scaled if per_face else scaled.max(axis=0)
    return scores


def _weights(A: Array, records: Array, F: Array) -> tuple[Array, Array]:
    """A centre and a scale for each step and face. Any are valid, and good ones are tight."""
    count, steps, dim = records.shape
    center, spread, rounding = np.zeros((3, steps, len(F)))
    root: Array = np.zeros((0, dim))
    if count:
        for k, errors in enumerate(errors_of(A, records)):
            values = F @ errors.T
            center[k] = values.mean(axis=1)
            spread[k] = row_norms(values - center[k][:, None]) / math.sqrt(count)
            rounding[k] = ROUNDING * np.abs(F) @ np.abs(errors).max(axis=0)
        draws = records.reshape(-1, dim)
        root = joined(root.T, (draws - draws[0]).T).T / math.sqrt(2 * len(draws) * count)
    # Uncorrelated draws of the records' size count as one more record, so that a step at which
    # these few were calm gets a scale too. With nothing else to go by, draws have size 1.
    responses = (root if root.any() else np.eye(dim))[:, None] * np.eye(steps, 1)
    gains = [row_norms(F @ response.T) for response in errors_of(A, responses)]
    return center + rounding, np.hypot(spread, np.hypot.accumulate(gains, axis=0))


def _droppable(count: int, risk: float, confidence: float) -> int:
    """How many of the largest scores may be dropped, or -1 if even the largest is no bound."""
    return bisect_right(range(count), 1 - confidence, key=lambda r: bdtr(r, count, risk)) - 1


def _needed(noise: RecordedNoise, risk: float) -> int:
    """The fewest records whose largest score is a bound, if the noise has that many."""
    count, steps, confidence = len(noise.records), noise.steps, noise.confidence
    ratio = math.log1p(-confidence) / math.log1p(-risk)
    needed = max(1, math.ceil(ratio - TOLERANCE))
    if needed <= count:
        needed += _droppable(needed, risk, confidence) < 0
    if count >= needed:
        return needed
    least = -math.expm1(math.log1p(-confidence) / count)
    digit = 10.0 ** (math.floor(math.log10(least)) - 2)
    hint = " If the array is transposed, make it (count, steps, n)." if steps >= needed else ""
    raise ArgumentError(
        f"A risk of {risk:g} at confidence {confidence:g} needs at least {needed} records, and "
        f"there are {count}. From one log, that takes {needed * steps} rows. Bring more records, "
        f"lower the confidence, or raise the risk to {math.ceil(least / digit) * digit:.3g}.{hint}"
    )
