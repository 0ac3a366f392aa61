"""Plans whose first states form a control invariant set.

A plan is a chain of nodes `z[k + 1] = z[k] + h[k] ((A - I) z[k] + B v[k])` with strides `h >= 1`.
One true step moves every node the share `1 / h[k]` of the way to the next, which gives another such
chain. So a few nodes can span thousands of steps, and with strides of 1 this is the usual plan.

The last node lies in a scaled `Ending` about a steady state. A disturbance w moves node k by
`P[k] w`, a response that is itself such a chain, and each node keeps clear of the rows by what the
earlier ones can add (Chisci, Rossiter and Zappa 2001). The mismatch of uncertain models is one more
disturbance, whose bound at each node is part of the plan.

The rows' columns of x are that very response, so the next plan can be chosen before w is known.
"""

from typing import NamedTuple

import numpy as np

from polysets.invariant.safe.regulator import Regulator, strided
from polysets.kernels.arrays import Array, Halfspaces, nonzero, product, row_norms, snapped
from polysets.kernels.dynamics.plans import Law, Stage, condensed, optimal_laws
from polysets.kernels.polyhedra.region import Region

# Strides grow by this factor from node to node, which lets fast modes die out first.
_RAMP = 1.3

# The price of inputs moves by this factor.
_PRICE_STEP = 2.5

# A mismatch is weighed at its size on this share of the ending set.
_TYPICAL = 0.5

# A plan whose response grows past this has lost too many digits to be trusted.
_MOST_GROWTH = 1e5

# The response is weighted anew, up to this many times, while it takes over this share of a row.
_REWEIGHTINGS, _CROWDED = 16, 0.4

# A push below this share of its row's largest is weighed as if it were that large.
_FAINT = 1e-3

# What a response leaves at the last node counts this many times: it takes from every row.
_FINISH = 10.0


class Shape(NamedTuple):
    """A plan's number of nodes, its longest stride, and the price of inputs in its response.

    The price counts in powers of `_PRICE_STEP`.
    """

    nodes: int
    stride: float
    price: int


class Response(NamedTuple):
    """The laws of the nodes, and what a disturbance at one node adds to each row at later ones.

    `pushes` come from W, and `spreads` from a unit of each mismatch. In both, a last row holds the
    least scale of the ending that absorbs what is left. `shares` are their sums against the room.
    """

    laws: list[Law]
    pushes: Array
    spreads: Array
    shares: Array

    @property
    def crowding(self) -> float:
        """The largest share of a row's room that the uncertainty takes, with the ending's part."""
        return float(self.shares[:-1].max(initial=0.0) + self.shares[-1])


class SafePlans:
    """The plans of one plant, in any shape."""

    def __init__(self, regulator: Regulator) -> None:
        self._regulator, (chart, ending) = regulator, (regulator.chart, regulator.ending)
        (n, m), (E, C, self._owner) = chart.B.shape, chart.plant.mismatch
        self._E, self._ending = chart.to_y @ E, np.vstack([ending.rows, -ending.rows])
        # The rows of X and U, and then those that bound the mismatch.
        self._rows = np.vstack([regulator.rows, C @ chart.basis])
        self._room = np.append(regulator.room, -C @ chart.origin)
        feedback = np.vstack([np.eye(n), ending.K])
        reach = _supports(self._ending, np.ones(len(self._ending)), C @ chart.basis @ feedback)
        self._reach = np.append(regulator.sizes, reach)
        self._typical = np.zeros(E.shape[1])
        np.maximum.at(self._typical, self._owner, _TYPICAL * reach + np.abs(C @ chart.origin))
        self._sizes = np.append(regulator.sizes, nonzero(self._typical[self._owner]))

        steady = feedback @ np.linalg.solve(np.eye(n) - chart.A - chart.B @ ending.K, chart.B)
        steady[n:] += np.eye(m)
        steady = snapped(steady, np.abs(steady).max(axis=0))
        self._steady = steady / nonzero(row_norms(steady.T))
        # A row that the steady state can leave behind has all the room that it needs.
        level = product(regulator.rows, self._steady)
        is_open = np.isinf(_supports(level, regulator.room, -level))
        self._has_end = np.append(~is_open, np.ones(len(C) + 1, dtype=bool))

    @property
    def choices(self) -> int:
        """The variables of each node."""
        return int(self._steady.shape[1] + self._E.shape[1])

    @property
    def rows_per_node(self) -> int:
        """The rows of each node. A mismatch needs as many again after the last one."""
        return max(1, len(self._rows) * (2 if self._E.size else 1))

    def strides(self, shape: Shape) -> Array:
        """The stride of each node. A mismatch is handed from node to node, so its are even."""
        if self._E.size or shape.stride == 1:
            return np.full(shape.nodes, shape.stride)
        ramp = _RAMP ** np.arange(np.log(shape.stride) / np.log(_RAMP))
        return np.concatenate([np.ones(len(self._E) - 1), ramp, np.full(shape.nodes, shape.stride)])

    def response(self, shape: Shape) -> Response | None:
        """An LQ response, with less weight on the rows that have room. None if it blows up."""
        is_input = np.append(self._rows[:, len(self._E) :].any(axis=1), False)
        strides, weights = self.strides(shape), np.where(is_input, _PRICE_STEP**shape.price, 1.0)
        best = found = self._response(strides, weights, np.ones((len(strides), len(self._rows))))
        for _ in range(_REWEIGHTINGS):
            if best is None or found is None or best.crowding <= _CROWDED:
                break
            felt = np.append(found.shares[:-1], _FINISH * found.shares[-1])
            weights = weights * np.clip(felt / felt.max(), 0.5, 1.0)
            # A row gives up the sum of its pushes, which reweighted squares come to stand for.
            pushes = (found.pushes + found.spreads @ self._typical)[:, :-1] / strides[:, None]
            pushes = np.maximum(pushes / nonzero(pushes.max(axis=0)), _FAINT)
            found = self._response(strides, weights, pushes**-0.5)
            best = found if found is not None and found.crowding < best.crowding else best
        return best

    def _response(self, strides: Array, weights: Array, by_node: Array) -> Response | None:
        chart, ending, n = self._regulator.chart, self._regulator.ending, len(self._E)
        is_input, stages = self._rows[:, n:].any(axis=1), []
        free = self._regulator.free_inputs * weights.min()
        for h, factors in zip(strides, by_node * weights[:-1] / self._sizes, strict=True):
            cost = h**0.5 * factors[:, None] * self._rows
            on_input = np.vstack([cost[is_input, n:], h**0.5 * free])
            stages.append(Stage(*strided(chart.A, chart.B, h), cost[:, :n], on_input))
        last = np.linalg.qr(ending.rows, mode="r") * weights[-1] * ending.stride**0.5
        laws = optimal_laws(
            stages, last * (_FINISH * by_node.max(initial=1.0) if ending.decay else 1.0)
        )
        moved, pulled = np.eye(n), np.empty((len(laws), len(self._rows), n))
        for k, law in enumerate(laws):
            pulled[k] = (self._rows[:, :n] + self._rows[:, n:] @ law.K) @ moved
            moved = law.closed @ moved
            if not np.abs(moved).max() < _MOST_GROWTH:
                return None
        pushes = np.zeros((len(laws), len(self._rows) + 1))
        spreads = np.zeros((*pushes.shape, self._E.shape[1]))
        pushes[:, :-1] = chart.push(pulled.reshape(-1, n)).reshape(len(laws), -1) * strides[:, None]
        spreads[:, :-1] = np.abs(pulled @ self._E) * strides[:, None, None]
        left = self._ending @ moved / (ending.decay or 1.0)
        pushes[0, -1], spreads[0, -1] = chart.push(left).max(), np.abs(left @ self._E).max(axis=0)
        taken = (pushes + spreads @ self._typical).sum(axis=0) * self._has_end
        return Response(laws, pushes, spreads, taken / np.append(self._sizes, 1.0))

    def rows(self, response: Response) -> Halfspaces:
        """Rows over y, the choices, the steady state, the ending's scale and the mismatch bounds.

        The first ones are X's, on y alone.
        """
        laws, pushes, spreads, shares = response
        (n, q), count = self._E.shape, len(laws)
        states, inputs = condensed(laws, n)
        level, parts = product(self._rows, self._steady), []
        margins = np.vstack([np.zeros(pushes.shape[1]), np.cumsum(pushes, axis=0)])[:, :-1]

        def about_steady(rows: Array, own: Array | float, scale: Array | float) -> Array:
            """Rows over (y - steady state, c) as rows over (y, c, steady state, scale)."""
            moved = own - rows[:, :n] @ self._steady[:n]
            moved = snapped(moved, np.abs(rows[:, :n]) @ np.abs(self._steady[:n]))
            return np.column_stack([rows, moved, np.broadcast_to(scale, len(rows))])

        # A mismatch at the last nodes is still felt for as many nodes after them.
        resting = about_steady(np.zeros((len(level), states[0].shape[1])), level, self._reach)
        bounding = len(level) - len(self._owner) + np.arange(len(self._owner))
        for k in range(2 * count + 1 if q else count + 1):
            nominal, carried = resting, np.zeros((len(level), count + 1, q))
            if k < count:
                nominal = about_steady(self._rows @ np.vstack([states[k], inputs[k]]), level, 0.0)
            for j in range(max(0, k - count), k if q else 0):
                carried[:, min(j, count)] += spreads[k - 1 - j, :-1]
            carried[bounding, min(k, count), self._owner] -= 1
            rows = np.hstack([nominal, carried.reshape(len(level), (count + 1) * q)])
            parts.append((rows, self._room - margins[min(k, count)]))
        ending = about_steady(self._ending @ states[-1], 0.0, -1.0)
        parts.append((np.pad(ending, ((0, 0), (0, (count + 1) * q))), np.zeros(len(ending))))
        scale, absorbed = (
            ending.shape[1] - 1,
            np.kron(np.eye(count + 1 if q else 1), spreads[0, -1]),
        )
        least = np.hstack(
            [np.zeros((len(absorbed), scale)), -np.ones((len(absorbed), 1)), absorbed]
        )
        parts.append((least, np.full(len(least), -pushes[0, -1])))
        G, h = (np.concatenate(column) for column in zip(*parts, strict=True))
        # With the origin well inside, as it then usually is, the set's frame costs far less.
        inside = max(0.0, shares[-1] + (1 - response.crowding) / 2)
        return Halfspaces.of(G, h - inside * G[:, scale])


def _supports(A: Array, b: Array, directions: Array) -> Array:
    """The supports of `A y <= b`, which holds the origin."""
    region = Region.of(Halfspaces.of(A, b)) if len(directions) else None
    return np.zeros(len(directions)) if region is None else region.maximize(directions)[0]
