"""Intersections, preimages and differences of curved bodies, as rewritten conditions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polysets.errors import TooLargeError, UnsupportedError
from polysets.kernels.arrays import Array, product
from polysets.kernels.polyhedra.refinement import refine, within_share
from polysets.kernels.tolerances import CANCELLED
from polysets.sets import construction
from polysets.sets.body import Body
from polysets.sets.combination import terms_of
from polysets.sets.points import Points
from polysets.sets.recognition import inverse_of, without_common_terms
from polysets.sets.section import Condition, Section

# Where a difference has no exact form, a polytope inside stands in for the first set. It is
# narrower by at most this share, by that set's own dimension, and has a few thousand facets.
_STAND_IN_SHARE = (0.0, 1e-6, 1e-6, 2e-3)


class StandIn(Points):
    """A polytope close inside the bounded set `original`, of up to three dimensions."""

    def __init__(self, original: Body) -> None:
        allowance = within_share(_STAND_IN_SHARE[original.affine_dim])
        super().__init__(refine(original.maximize, original.magnitude, allowance).inner.generators)
        self.original = original


def as_section(body: Body) -> Section | None:
    """The body's own conditions, if it is a section or an invertible image of one."""
    if isinstance(body, Section):
        return body
    terms, offset = terms_of(body)
    if len(terms) != 1 or not isinstance(base := terms[0].base, Section):
        return None
    inverse = inverse_of(terms[0].matrix, base.magnitude)
    return None if inverse is None else preimage(base, inverse, -product(inverse, offset))


def conditions_of(body: Body) -> tuple[Condition, ...]:
    """Any nonempty body as conditions."""
    if (section := as_section(body)) is not None:
        return section.conditions
    return (Condition(np.eye(body.dim), construction.combine([], np.zeros(body.dim)), body),)


def intersection(bodies: Sequence[Body]) -> Section:
    """The points in all of them. A repeated condition counts once."""
    kept: list[Condition] = []
    for condition in (condition for body in bodies for condition in conditions_of(body)):
        if not any(Section([condition]).is_built_like(Section([other])) for other in kept):
            kept.append(condition)
    return Section(kept)


def preimage(body: Body, M: Array, shift: Array) -> Section:
    """{u : M u + shift lies in the body}."""
    return Section(
        [
            Condition(
                product(matrix, M, CANCELLED),
                construction.image(added, np.eye(base.dim), product(matrix, shift)),
                base,
            )
            for matrix, added, base in conditions_of(body)
        ]
    )


def difference(minuend: Body, body: Body) -> Section:
    """{x : x + body lies in minuend}, which errs inward where it has no exact form."""
    conditions = []
    for matrix, added, base in conditions_of(minuend):
        more = construction.image(body, matrix, np.zeros(base.dim))
        total = construction.minkowski_sum(added, more)
        conditions.append(_with_cones(Condition(matrix, *without_common_terms(total, base))))
    return Section(conditions)


def _with_cones(condition: Condition) -> Condition:
    """The condition if cones can state it, or else the same with a polytope inside its base.

    A polytope can lose any set, since that takes only support values.
    """
    try:
        Section([condition]).lift  # noqa: B018
    except (UnsupportedError, TooLargeError):
        base = condition.base
        if not base.is_bounded or base.affine_dim >= len(_STAND_IN_SHARE):
            raise
        return condition._replace(base=StandIn(base))
    return condition
