"""The convex hull of curved sets. Its support is the largest of theirs, so it needs no solver."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from polysets.kernels.arrays import Array
from polysets.kernels.lazy import cached_property
from polysets.kernels.limits import require_size
from polysets.sets import construction
from polysets.sets.body import Body
from polysets.sets.combination import terms_of

# The share of the size limit for the sums that a set with hulls in it is split into. Each is a set
# of its own to build and to test.
_PIECE_SHARE = 1e-3


class Hull(Body):
    """The smallest closed convex set around nonempty parts."""

    def __init__(self, parts: Sequence[Body]) -> None:
        self.parts, self.dim = tuple(parts), parts[0].dim

    @property
    def definition(self) -> tuple[Body, ...]:
        """The parts."""
        return self.parts

    @cached_property
    def is_bounded(self) -> bool:
        """Whether every part is."""
        return all(part.is_bounded for part in self.parts)

    @cached_property
    def magnitude(self) -> Array:
        """The largest of the parts'."""
        return np.asarray(np.max([part.magnitude for part in self.parts], axis=0))

    def support(self, directions: Array) -> Array:
        """The largest of the parts' supports."""
        return np.asarray(np.max([part.support(directions) for part in self.parts], axis=0))

    def maximize(self, directions: Array) -> tuple[Array, Array]:
        """The answer of the part that reaches farthest."""
        answers = [part.maximize(directions) for part in self.parts]
        values, points = (np.array(each) for each in zip(*answers, strict=True))
        best, every = values.argmax(axis=0), np.arange(len(directions))
        return values[best, every], points[best, every]


def has_hull(body: Body) -> bool:
    """Whether a term of the body is a hull."""
    return any(isinstance(base, Hull) for _, base in terms_of(body)[0])


def pieces_of(body: Body) -> Iterator[Body]:
    """Sums with no hull among their terms, whose hull is the body."""
    waiting, count = [body], 0
    while waiting:
        body = waiting.pop()
        terms, offset = terms_of(body)
        for k, (matrix, base) in enumerate(terms):
            if isinstance(base, Hull):
                rest = construction.combine(terms[:k] + terms[k + 1 :], offset)
                images = (construction.image(part, matrix, 0 * offset) for part in base.parts)
                waiting += [construction.minkowski_sum(image, rest) for image in images]
                count += len(base.parts)
                require_size(count, "sums of the parts of hulls", share=_PIECE_SHARE)
                break
        else:
            yield body
