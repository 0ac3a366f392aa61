"""Arrays that are affine in a program's variables and parameters, with NumPy's operators."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

import polysets as ps
from controllers.checks import Array
from controllers.program.columns import Columns, padded
from controllers.program.exact import product, snapped

Operand: TypeAlias = "Expression | ArrayLike | Sequence[Any]"

# The operator behind each of NumPy's functions, for an expression on its left and on its right.
_OPERATORS: dict[np.ufunc, tuple[str, ...]] = {
    np.add: ("add", "radd"),
    np.subtract: ("sub", "rsub"),
    np.multiply: ("mul", "rmul"),
    np.divide: ("truediv", "rtruediv"),
    np.matmul: ("matmul", "rmatmul"),
    np.negative: ("neg",),
    np.less_equal: ("le", "ge"),
    np.greater_equal: ("ge", "le"),
    np.equal: ("eq", "eq"),
    np.less: ("lt", "gt"),
    np.greater: ("gt", "lt"),
    np.not_equal: ("ne", "ne"),
}


class Expression:
    """A number, a vector, or rows of vectors, affine in the variables and parameters.

    It takes `+`, `-`, indices, `sum`, and `*`, `/` and `@` with constants, as an array does, and
    `np.hstack`, `np.vstack` and `np.concatenate` join it. `<=`, `>=` and `==` give what
    `Program.require` takes.
    """

    __slots__ = ("coefficients", "columns", "steps")

    def __init__(self, coefficients: Array, columns: Columns, steps: Array | None = None) -> None:
        # The last axis runs over the columns. `steps` has the prediction step of each vector.
        self.coefficients, self.columns, self.steps = coefficients, columns, steps
        if coefficients.ndim > 3:
            raise ps.ArgumentError(f"An expression has at most two axes, unlike {self}.")

    @property
    def shape(self) -> tuple[int, ...]:
        """`()`, `(size,)` or `(rows, size)`."""
        return self.coefficients.shape[:-1]

    @property
    def size(self) -> int:
        """The number of entries."""
        return prod(self.shape)

    def sum(self, axis: int | None = None) -> Expression:
        """The sum of all entries, or along one axis."""
        axes = tuple(range(len(self.shape))) if axis is None else self._axis(axis)
        terms = self.coefficients
        return Expression(snapped(terms.sum(axes), np.abs(terms).sum(axes)), self.columns)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError(f"{self} is one number, and has no length.")
        return self.shape[0]

    def __iter__(self) -> Iterator[Expression]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Expression:
        key = key if isinstance(key, tuple) else (key,)
        try:
            entries = np.broadcast_to(
                0 if self.steps is None else self.steps[..., None], self._grid
            )
            picked = entries.reshape(self.shape)[key]
        except IndexError as error:
            raise IndexError(f"In {self}: {error}.") from None
        steps = None
        if self.steps is not None and picked.size:
            rows = np.atleast_1d(picked)
            steps = rows[..., 0] if (rows == rows[..., :1]).all() else None
        return Expression(self.coefficients[(*key, slice(None))], self.columns, steps)

    def __add__(self, other: Operand) -> Expression:
        a, b = aligned(self, other)
        terms = np.abs(a.coefficients) + np.abs(b.coefficients)
        return Expression(snapped(a.coefficients + b.coefficients, terms), a.columns, a.steps)

    __radd__ = __add__

    def __neg__(self) -> Expression:
        return Expression(-self.coefficients, self.columns, self.steps)

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Operand) -> Expression:
        a, b = aligned(self, other)
        return a + -b

    def __rsub__(self, other: Operand) -> Expression:
        return -self + other

    def __mul__(self, other: ArrayLike) -> Expression:
        factor = _plain(self._constant(other), self.shape)
        try:
            scaled = self.coefficients * factor[..., None]
        except ValueError:
            raise self._misfit(factor.shape) from None
        is_alike = scaled.shape[:-2] == self.coefficients.shape[:-2]
        return Expression(scaled, self.columns, self.steps if is_alike else None)

    __rmul__ = __mul__

    def __truediv__(self, other: ArrayLike) -> Expression:
        divisor = self._constant(other)
        if not divisor.all():
            raise ps.ArgumentError(f"{self} is divided by 0.")
        return self * (1 / divisor)

    def __matmul__(self, other: ArrayLike) -> Expression:
        M = self._constant(other)
        if not M.ndim:
            return self * M
        if M.ndim > 2 or len(M) != self._grid[-1]:
            raise self._misfit(M.shape)
        steps = self.steps if M.ndim == 2 or len(self.shape) < 2 else None
        return Expression(product(M.T, np.atleast_2d(self.coefficients)), self.columns, steps)

    def __rmatmul__(self, other: ArrayLike) -> Expression:
        M = self._constant(other)
        if len(self.shape) < 2 or not M.ndim:
            # A flat list times one number is a column, as for a plant with one input.
            is_column = M.ndim == 1 and self.size == 1 and len(M) > 1
            if M.ndim and not is_column and M.shape[-1] != self.size:
                raise self._misfit(M.shape)
            return self @ (M[None] if is_column else M.T)
        if M.ndim > 2 or M.shape[-1] != len(self):
            raise self._misfit(M.shape, " To map each of its rows by M, write e @ M.T.")
        mixed = product(M, self.coefficients.reshape(len(self), -1))
        return Expression(mixed.reshape(*M.shape[:-1], *self.coefficients.shape[1:]), self.columns)

    def __le__(self, other: Operand) -> Comparison:
        return _compared(self, other, 1.0, is_equality=False)

    def __ge__(self, other: Operand) -> Comparison:
        return _compared(self, other, -1.0, is_equality=False)

    def __eq__(self, other: Operand) -> Comparison:  # type: ignore[override]
        return _compared(self, other, 1.0, is_equality=True)

    def _not_convex(self, _: object) -> NoReturn:
        raise ps.ArgumentError(f"Compare {self} by <=, >= or ==. There is no <, > or !=.")

    def _not_affine(self, *_: object, **__: object) -> NoReturn:
        raise ps.ArgumentError(
            f"This function of {self} is not affine. For a square, use minimize(e, weight). For a "
            "norm or a maximum, add a variable t and require e <= t."
        )

    __lt__ = __gt__ = __ne__ = _not_convex
    __pow__ = __abs__ = __rtruediv__ = __float__ = __array__ = __bool__ = _not_affine

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if ufunc not in _OPERATORS or method != "__call__":
            self._not_affine()
        if options:
            raise ps.ArgumentError(f"An array cannot hold {self}. Write a = a + e, not a += e.")
        side = 0 if args[0] is self else 1
        return getattr(self, f"__{_OPERATORS[ufunc][side]}__")(*args[:side], *args[side + 1 :])

    def __array_function__(
        self, function: Callable[..., Any], _: object, args: Any, options: Any
    ) -> Expression:
        if function is np.sum:
            return self.sum(*args[1:], **options)
        if function not in (np.concatenate, np.hstack, np.vstack):
            raise ps.ArgumentError(
                f"NumPy's {function.__name__} does not take {self}. Write it with indices, +, - "
                "and products with constants. If that cannot be done, it is not affine."
            )
        parts = [as_expression(part, self.columns, "a joined part") for part in args[0]]
        if function is np.vstack:
            return joined([part[None] if len(part.shape) == 1 else part for part in parts], 0)
        axis = args[1] if len(args) > 1 else options.get("axis", 0)
        return joined(parts, -1 if function is np.hstack else axis)

    def __deepcopy__(self, _: object) -> Expression:
        return self

    def __repr__(self) -> str:
        width = self.columns.width
        used = np.count_nonzero(padded(self.coefficients, width).reshape(-1, width), axis=0)
        symbols = self.columns.of_kind("variable", "parameter")
        names = list(dict.fromkeys(symbol.name for symbol in symbols if used[symbol.place].any()))
        listed = ", ".join(names[:3] + ["..."] * (len(names) > 3)) or "constants"
        return f"<expression of shape {self.shape} in {listed}>"

    @property
    def _grid(self) -> tuple[int, ...]:
        return self.shape or (1,)

    def _axis(self, axis: int) -> int:
        if not -len(self._grid) <= axis < len(self._grid):
            raise ps.ArgumentError(f"{self} has no axis {axis}.")
        return axis % len(self._grid)

    def _constant(self, factor: object) -> Array:
        if _holds_expression(factor):
            raise ps.ArgumentError(
                f"The product or quotient of {self} and {factor} is not affine. One factor must "
                "be a constant. For a quadratic cost, use minimize(e, weight)."
            )
        return ps.arguments.as_array(factor, f"the factor of {self}" if _is_bad(factor) else "M")

    def _misfit(self, shape: tuple[int, ...], advice: str = "") -> ps.ArgumentError:
        return ps.ArgumentError(f"The size of {self} does not fit the shape {shape}.{advice}")


@dataclass(frozen=True, eq=False)
class Comparison:
    """`left <= bound`, or `left == bound`, entry by entry."""

    left: Expression
    bound: Array
    is_equality: bool

    def __bool__(self) -> NoReturn:
        raise ps.ArgumentError(
            f"A comparison of {self.left} is neither true nor false. Pass it to require, and "
            "write a <= e <= b as two requirements."
        )


def as_expression(value: Any, columns: Columns, name: str) -> Expression:
    """An expression of this program, from one, from a constant, or from a list to join."""
    if isinstance(value, Expression):
        if value.columns.owner != columns.owner:
            raise ps.ArgumentError(f"{name}, {value}, belongs to another Program.")
        return value
    if _holds_expression(value):
        return joined([as_expression(part, columns, name) for part in value], -1)
    return Expression(ps.arguments.as_array(value, name)[..., None], columns)


def joined(parts: Sequence[Expression], axis: int) -> Expression:
    """The parts one after another along an axis."""
    columns = max((part.columns for part in parts), key=lambda columns: columns.width)
    blocks = [padded(np.atleast_2d(part.coefficients), columns.width) for part in parts]
    axis %= blocks[0].ndim - 1
    try:
        coefficients = np.concatenate(blocks, axis)
    except ValueError:
        raise ps.ArgumentError(f"The sizes of {list(parts)} do not let them be joined.") from None
    known = [part.steps for part in parts if part.steps is not None]
    if axis == coefficients.ndim - 2:
        is_shared = known and all(np.array_equal(steps, known[0]) for steps in known)
        return Expression(coefficients, columns, known[0] if is_shared else None)
    is_known = len(known) == len(parts)
    return Expression(coefficients, columns, np.concatenate(known) if is_known else None)


def aligned(a: Expression, other: Operand) -> tuple[Expression, Expression]:
    """Two operands with one shape and width. Only one of them may be broadcast."""
    if not _holds_expression(other):
        other = _plain(ps.arguments.as_array(other, _beside(a, other)), a.shape)
    b = as_expression(other, a.columns, "the other term")
    try:
        shape = np.broadcast_shapes(a.shape, b.shape)
    except ValueError:
        shape = None
    if shape is None or shape not in (a.shape, b.shape):
        raise ps.ArgumentError(f"The sizes of {a} and {b} do not fit each other.")
    columns = a.columns if a.columns.width >= b.columns.width else b.columns
    known = [e.steps for e in (a, b) if e.steps is not None and e.shape[:-1] == shape[:-1]]
    steps, width = known[0] if known else None, columns.width
    first, second = (
        np.broadcast_to(padded(e.coefficients, width), (*shape, width)) for e in (a, b)
    )
    return Expression(first, columns, steps), Expression(second, columns, steps)


def _compared(e: Expression, other: Operand, sign: float, *, is_equality: bool) -> Comparison:
    """`sign * e <= sign * other`, with the constant of `other` as the bound."""
    if not _holds_expression(other) and not is_equality:
        given = ps.arguments.as_array(other, _beside(e, other), infinite=True)
        is_free = sign * _plain(given, e.shape) == np.inf
        if is_free.any():
            # An infinite bound becomes the row 0 <= 1.
            e, other = e * ~is_free, np.where(is_free, sign, _plain(given, e.shape))
    a, b = aligned(e, other)
    moving = b.coefficients.copy()
    moving[..., 0] = 0.0
    left = (a - Expression(moving, b.columns)) * sign
    return Comparison(left, sign * b.coefficients[..., 0], is_equality)


def _holds_expression(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(part, Expression) for part in value)
    return isinstance(value, Expression)


def _plain(constant: Array, shape: tuple[int, ...]) -> Array:
    """A column is a vector, beside a vector."""
    is_column = len(shape) < 2 and constant.ndim == 2 and constant.shape[1] == 1
    return constant[:, 0] if is_column else constant


def _is_bad(constant: Any) -> bool:
    """Whether a constant may be refused. Naming an expression is slow, so only then is it done."""
    try:
        return not np.isfinite(constant).all()
    except (TypeError, ValueError):
        return True


def _beside(e: Expression, constant: object) -> str:
    return f"the constant beside {e}" if _is_bad(constant) else "the constant"
