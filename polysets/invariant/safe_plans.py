"""Plans whose first states form a control invariant set.

A plan is a chain of nodes `z[k + 1] = z[k] + h[k] ((A - I) z[k] + B v[k])` with strides `h >= 1`.
One true step moves every node the share `1 / h[k]` of the way to the next, which gives another such
chain. So a few nodes can span thousands of steps, and with strides of 1 this is the usual plan.

The last node lies in a scaled `Ending` about a steady state. A disturbance w moves node k by
`P[k] w`, a response that is itself such a chain, and each node keeps clear of the rows by what the
earlier ones can add (Chisci, Rossiter and Zappa 2001). The mismatch of uncertain models is a further
disturbance, whose bound at each node is part of the plan.

The rows' columns of x are that very response, so the next plan can be chosen before w is known.
"""

from typing import NamedTuple

import numpy as np

from polysets.invariant.regulator import Regulator, strided
from polysets.kernels.arrays import Array, Halfspaces, nonzero, product, row_norms
from polysets.kernels.dynamics.plans import Law, Stage, condensed, optimal_laws
from polysets.kernels.polyhedra.region import Region

# Strides grow by this factor from node to node, which lets fast modes die out first.
_RAMP = 1.3

_PRICE_STEP = 2.5

# A plan whose response grows past this has lost too many digits to be trusted.
_MOST_GROWTH = 1e5

# The response is weighted anew, up to this many times, while it takes over this share of a row.
_REWEIGHTINGS, _CROWDED = 12, 0.5

# What a response leaves at the last node counts this many times, since the ending absorbs it poorly.
_FINISH = 10.0


class Shape(NamedTuple):
    """A plan's number of nodes, its longest stride, and the price of inputs in its response.

    The price counts in powers of `_PRICE_STEP`.
    """

    nodes: int
    stride: float
    price: int


class Response(NamedTuple):
    """The laws of the nodes, and what a disturbance at one node adds to each row at later ones."""

    laws: list[Law]
    pushes: Array
    spreads: Array
    shares: Array
    growth: float


class SafePlans:
    """The plans of one plant, in any shape."""

    def __init__(self, regulator: Regulator) -> None:
        self.regulator, ending = regulator, regulator.ending
        A, B, n = regulator.chart.A, regulator.chart.B, len(regulator.chart.A)
        E, C, self._owner = regulator.chart.plant.mismatch
        self._E, self._rows = (
            regulator.chart.to_y @ E,
            np.vstack([regulator.rows, C @ regulator.chart.basis]),
        )
        self._room = np.append(regulator.room, -C @ regulator.chart.origin)
        feedback = np.vstack([np.eye(n), ending.K])
        around = Region.of(Halfspaces.of(self._ending_rows, np.ones(len(self._ending_rows))))
        assert around is not None
        reach = around.maximize(C @ regulator.chart.basis @ feedback)[0]
        self._reach = np.append(regulator.sizes, reach)
        # The mismatch is weighed at the size that it has on the ending set.
        self._typical = np.zeros(E.shape[1])
        np.maximum.at(self._typical, self._owner, reach + np.abs(C @ regulator.chart.origin))
        self._sizes = np.append(regulator.sizes, nonzero(self._typical[self._owner]))
        steady = feedback @ np.linalg.solve(np.eye(n) - A - B @ ending.K, B)
        steady[n:] += np.eye(B.shape[1])
        metric = np.vstack(
            [self._rows / self._sizes[:, None], ending.rows @ np.eye(n, len(steady))]
        )
        self._steady = steady / nonzero(row_norms((metric @ steady).T))

    @property
    def _ending_rows(self) -> Array:
        return np.vstack([self.regulator.ending.rows, -self.regulator.ending.rows])

    @property
    def choices(self) -> int:
        """The variables of each node."""
        return self.regulator.chart.B.shape[1] + self._E.shape[1]

    @property
    def rows_per_node(self) -> int:
        """The rows of each node. A mismatch needs as many again after the last one."""
        return max(1, len(self._rows) * (2 if self._E.size else 1))

    def strides(self, shape: Shape) -> Array:
        """The stride of each node. A mismatch is handed from node to node, so its are even."""
        if self._E.size or shape.stride == 1:
            return np.full(shape.nodes, shape.stride)
        ramp = _RAMP ** np.arange(np.log(shape.stride) / np.log(_RAMP))
        first = np.ones(len(self.regulator.chart.A) - 1)
        return np.concatenate([first, ramp, np.full(shape.nodes, shape.stride)])

    def response(self, shape: Shape) -> Response | None:
        """An LQ response, with more weight on the rows that it crowds. None if it blows up."""
        strides, regulator = self.strides(shape), self.regulator
        is_input = np.append(self._rows[:, len(regulator.chart.A) :].any(axis=1), False)
        weights = np.where(is_input, _PRICE_STEP**shape.price, 1.0)
        best = found = self._response(strides, weights)
        for _ in range(_REWEIGHTINGS):
            if best.shares.max() <= _CROWDED:
                break
            weights = weights * np.clip(found.shares / found.shares.max(), 0.5, 1.0)
            found = self._response(strides, weights)
            best = min(best, found, key=lambda response: response.shares.max())
        return best if best.growth < _MOST_GROWTH else None

    def _response(self, strides: Array, weights: Array) -> Response:
        regulator, ending = self.regulator, self.regulator.ending
        n, cost = len(regulator.chart.A), self._rows * (weights[:-1] / self._sizes)[:, None]
        on_state = np.linalg.qr(cost[:, :n], mode="r") if len(cost) else cost[:, :n]
        on_input = np.vstack(
            [cost[cost[:, n:].any(axis=1), n:], regulator.free_inputs * weights.min()]
        )
        stages = [
            Stage(
                *strided(regulator.chart.A, regulator.chart.B, h),
                h**0.5 * on_state,
                h**0.5 * on_input,
            )
            for h in strides
        ]
        last = np.linalg.qr(ending.rows, mode="r") * weights[-1] * ending.stride**0.5
        laws = optimal_laws(stages, last * (_FINISH if ending.decay else 1.0))
        moved, pulled = np.eye(n), np.empty((len(laws), *self._rows[:, :n].shape))
        growth = 1.0
        for k, law in enumerate(laws):
            pulled[k] = (self._rows[:, :n] + self._rows[:, n:] @ law.K) @ moved
            moved = law.closed @ moved
            growth = max(growth, np.abs(moved).max())
        left = self._ending_rows @ moved / (ending.decay or 1.0)
        pushes = (
            regulator.chart.push(pulled.reshape(-1, n)).reshape(pulled.shape[:2]) * strides[:, None]
        )
        spreads = np.abs(pulled @ self._E) * strides[:, None, None]
        # A last column holds the least scale of the ending that absorbs what is left.
        pushes, spreads = (
            np.pad(pushes, ((0, 0), (0, 1))),
            np.pad(spreads, ((0, 0), (0, 1), (0, 0))),
        )
        pushes[0, -1], spreads[0, -1] = (
            regulator.chart.push(left).max(),
            np.abs(left @ self._E).max(axis=0),
        )
        taken = (pushes + spreads @ self._typical).sum(axis=0)
        return Response(laws, pushes, spreads, taken / np.append(self._sizes, 1.0), growth)

    def rows(self, response: Response) -> Halfspaces:
        """Rows over y, the choices, the steady state, the ending's scale and the mismatch bounds."""
        laws, pushes, spreads, shares, _ = response
        n, count, q = len(self._E), len(laws), self._E.shape[1]
        states, inputs = condensed(laws, n)
        steady, parts = product(self._rows, self._steady), []
        margins = np.vstack([np.zeros(pushes.shape[1]), np.cumsum(pushes, axis=0)])
        bounds = (count + 1) * q

        def about_steady(rows: Array, own: Array | float, scale: Array | float) -> Array:
            """Rows over (y - steady state, c) as rows over (y, c, steady state, scale)."""
            moved = own - rows[:, :n] @ self._steady[:n]
            return np.column_stack([rows, moved, np.broadcast_to(scale, len(rows))])

        for k in range(2 * count + 1 if q else count + 1):
            if k < count:
                nominal = about_steady(self._rows @ np.vstack([states[k], inputs[k]]), steady, 0.0)
            else:
                nominal = about_steady(
                    np.zeros((len(steady), len(states[0].T))), steady, self._reach
                )
            carried = np.zeros((len(steady), count + 1, q))
            for j in range(max(0, k - count), k if q else 0):
                carried[:, min(j, count)] += spreads[k - 1 - j, :-1]
            carried[
                len(steady) - len(self._owner) + np.arange(len(self._owner)),
                min(k, count),
                self._owner,
            ] -= 1
            rows = np.hstack([nominal, carried.reshape(len(steady), bounds)])
            parts.append((rows, self._room - margins[min(k, count), :-1]))
        ending = about_steady(self._ending_rows @ states[-1], 0.0, -1.0)
        parts.append((np.pad(ending, ((0, 0), (0, bounds))), np.zeros(len(ending))))
        absorbed = np.kron(np.eye(count + 1 if q else 1), spreads[0, -1])
        least = np.hstack([np.zeros((len(absorbed), ending.shape[1])), absorbed])
        least[:, ending.shape[1] - 1] = -1.0
        parts.append((least, np.full(len(least), -pushes[0, -1])))
        G, h = (np.concatenate(column) for column in zip(*parts, strict=True))
        # With the origin well inside, as it then usually is, the set's frame costs far less.
        inside = max(0.0, shares[-1] + 1 - shares[:-1].max(initial=0.0)) / 2
        return Halfspaces.of(G, h - inside * G[:, ending.shape[1] - 1])
