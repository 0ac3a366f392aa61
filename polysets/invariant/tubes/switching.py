"""An invariant polytope close to the minimal set of a list of matrices.

That set has no series. Any sequence of models gives a state in it, and so a lower bound on its
supports. The maximal invariant set within those bounds, widened by `rtol`, is the answer unless it
is empty. Then some row of its tree has found a worse sequence, which raises a bound.
"""

import itertools

import numpy as np

from polysets.errors import NoInvariantSetError, NotConvergedError
from polysets.invariant.maximal.propagation import Tree
from polysets.invariant.progress import progress_bar
from polysets.invariant.tubes.normals import allowances, watched_rows
from polysets.kernels.arrays import Array, largest_products, nonzero, signed_axes, snapped
from polysets.kernels.dynamics.loop import STABLE
from polysets.kernels.dynamics.stable import fixed_point, spectral_radius
from polysets.sets import interface
from polysets.sets.convex_set import ConvexSet
from polysets.sets.polytope import Polytope

# Sequences last until the slowest model has decayed to this share of `rtol`.
_DECAYED = 0.01

# Past this many steps in a sequence, a tree with a level for each is out of reach.
_MAX_STEPS = 20_000

# A search for the worst sequence ends after this many sweeps, and the trees after this many.
_MAX_SWEEPS, _MAX_TREES = 8, 60

# Products of up to this many models are searched for one that grows, and at most this many in all.
_MAX_PERIOD, _MAX_PRODUCTS = 6, 200

# A state that has grown by this factor over those of the single models is taken to diverge.
_DIVERGED = 1e6


def close_common_polytope(
    matrices: list[Array], W: ConvexSet, directions: Array, rtol: float, progress: bool
) -> Polytope:
    """A polytope that is invariant for all the stable matrices, and within `rtol` of the least."""
    _require_no_growing_cycle(matrices)
    dim, rows = len(matrices[0]), watched_rows(directions)
    radius = max(map(spectral_radius, matrices))
    steps = dim + int(np.log(_DECAYED * rtol) / np.log(max(radius, _DECAYED)))
    if steps > _MAX_STEPS:
        raise NotConvergedError(
            f"At spectral radius {radius:.6g}, a list of matrices needs about {steps} steps, past "
            f"the limit of {_MAX_STEPS}. Use a longer sampling time, or give the normals."
        )
    states = _worst_states(np.array(matrices), W, rows, steps)
    center = states.mean(axis=0)
    reach = largest_products(rows, states - center)[0]
    reach = snapped(reach, np.abs(rows) @ np.abs(center))
    if not reach[: 2 * dim].any():
        return Polytope(signed_axes(dim), signed_axes(dim) @ center)
    with progress_bar(progress, "Invariant polytope") as advance:
        for _ in range(_MAX_TREES):
            bounds = reach + allowances(rows, reach, center, rtol)[0]
            tree = Tree(matrices, rows, bounds + rows @ center, W)
            for _ in range(_MAX_STEPS):
                if tree.region is None:
                    break
                tree.branch()
                if not len(tree.g):
                    return interface.unpruned(tree.region.system)
                excess = (largest_products(tree.G, states)[0] - tree.g) / nonzero(tree.stretch)
                if excess.max() > 0:
                    np.maximum.at(
                        reach, tree.root[excess > 0], (bounds[tree.root] + excess)[excess > 0]
                    )
                    break
                advance(1, len(tree.region.system.b))
                tree.cut()
    raise NotConvergedError(
        f"After {_MAX_TREES} searches, ever worse sequences of these matrices were still found. "
        "Switching among them may be unstable. Choose a stronger gain, or a larger rtol."
    )


def _worst_states(matrices: Array, W: ConvexSet, rows: Array, steps: int) -> Array:
    """States of the minimal set that reach far along the rows, by an ascent from each single model.

    A sweep pulls each row back through its sequence, then runs the state forward again, each time
    with the model and the disturbance that take it farthest along the pulled row.
    """
    count, dim, _ = matrices.shape
    first = np.repeat(np.arange(count), len(rows))
    push, runs = interface.inner_point(W), np.arange(len(first))
    rests = np.array([fixed_point(M, push) for M in matrices])
    choice, x = np.tile(first, (steps, 1)), rests[first]
    pulled, found = np.empty((steps, len(first), dim)), [rests]
    pulled[0] = np.tile(rows, (count, 1))
    size = sum(interface.magnitude(interface.series(M, W)) for M in matrices)
    for _ in range(_MAX_SWEEPS):
        for k in range(1, steps):
            pulled[k] = (pulled[k - 1] @ matrices)[choice[k - 1], runs]
        pushes = interface.maximize(W, pulled.reshape(-1, dim))[1].reshape(pulled.shape)
        before = choice.copy()
        for k in reversed(range(steps)):
            moved = x @ matrices.transpose(0, 2, 1)
            choice[k] = (moved * pulled[k]).sum(axis=2).argmax(axis=0)
            x = moved[choice[k], runs] + pushes[k]
            if (np.abs(x) > _DIVERGED * np.where(size > 0, size, np.inf)).any():
                raise _unstable("a sequence of them takes the state over a million times as far")
        found.append(x)
        if np.array_equal(before, choice):
            break
    return np.vstack(found)


def _require_no_growing_cycle(matrices: list[Array]) -> None:
    periods = range(2, _MAX_PERIOD + 1)
    cycles = (c for k in periods for c in itertools.product(range(len(matrices)), repeat=k))
    for cycle in itertools.islice((c for c in cycles if c[0] == min(c) < max(c)), _MAX_PRODUCTS):
        radius = spectral_radius(np.linalg.multi_dot([matrices[k] for k in cycle]))
        if radius >= STABLE:
            names = " @ ".join(f"A[{k}]" for k in cycle)
            raise _unstable(f"{names} has spectral radius {radius:.6g}")


def _unstable(evidence: str) -> NoInvariantSetError:
    return NoInvariantSetError(
        f"Each matrix is stable, but switching among them is not: {evidence}. "
        "Choose a gain that suits all the models."
    )
