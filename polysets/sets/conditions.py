"""Intersections, preimages and differences of curved bodies. Each only rewrites conditions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polysets.kernels.arrays import Array, product
from polysets.kernels.tolerances import ROUNDING
from polysets.sets import construction
from polysets.sets.body import Body
from polysets.sets.combination import terms_of
from polysets.sets.recognition import inverse_of, without_common_terms
from polysets.sets.section import Condition, Section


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
                product(matrix, M, ROUNDING / 10),
                construction.image(added, np.eye(base.dim), product(matrix, shift)),
                base,
            )
            for matrix, added, base in conditions_of(body)
        ]
    )


def difference(minuend: Body, body: Body) -> Section:
    """{x : x + body lies in minuend}."""
    conditions = []
    for matrix, added, base in conditions_of(minuend):
        more = construction.image(body, matrix, np.zeros(base.dim))
        total = construction.minkowski_sum(added, more)
        conditions.append(Condition(matrix, *without_common_terms(total, base)))
    return Section(conditions)
