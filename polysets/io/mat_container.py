"""The matrices and structs of a MATLAB file of versions 5 to 7.

SciPy's reader trusts the sizes and type codes in a file, so a damaged one can exhaust the memory or
crash the interpreter. This one checks each against the bytes present, and unpacks only what is
asked for. `audit` makes the same checks on all of a variable, before mat-io gets to read it.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from polysets.io.reading import (
    FileFormatError,
    damaged,
    require_real_matrix,
    require_room,
)
from polysets.kernels.arrays import Array
from polysets.kernels.lazy import cached_property

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = dict(
    zip((1, 2, 3, 4, 5, 6, 7, 9, 12, 13), "i1 u1 i2 u2 i4 u4 f4 f8 i8 u8".split(), strict=True)  # noqa: SIM905
)
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_TEXT_TYPES = (1, 2, 4, 16, 17, 18)
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800

# An array of 32-bit words that starts with this refers to objects: its shape, then one word each.
_REFERENCE = 0xDD000000

# Enough of a packed variable for its class, shape and name.
_PEEK_BYTES = 1024

# MATLAB's own files nest far less deeply than this, and a reader's stack is safe up to it.
MAX_DEPTH = 64

Element = tuple[int, memoryview]


def variables(data: bytes) -> dict[str, Variable]:
    """The file's variables by name."""
    order = _byte_order(data)
    found = (Variable(part, order) for part in _elements(memoryview(data)[_HEADER_BYTES:], order))
    return {variable.name: variable for variable in found if variable.name}


def has_objects(data: bytes) -> bool:
    """Whether the header points to a store of objects."""
    return bool(data[116:124].strip(b" \0"))


def object_store(data: bytes) -> Variable:
    """The hidden variable that holds the properties of all the file's objects."""
    order = _byte_order(data)
    start, name = struct.unpack_from(order + "Q", data, 116)[0], "The store of objects"
    wrapper = Variable(_next(_elements(memoryview(data)[start:], order)), order, name)
    wrapper.audit()
    # Its bytes are a file of their own, with a header of eight.
    inner = _next(wrapper._contents())[1]
    if inner[2:4] != data[126:_HEADER_BYTES]:
        raise damaged("the store of objects has no header")
    return Variable(_next(_elements(inner[8:], order)), order, name)


def require_whole_reference(words: Array) -> None:
    """A reference to objects must list as many as its shape promises."""
    if words.dtype.str[1:] == "u4" and len(words) > 2 and words[0] == _REFERENCE:
        shape = words[2 : 2 + min(int(words[1]), MAX_DEPTH)].tolist()
        if math.prod(shape) > len(words):
            raise damaged("an array of objects is not of the size that it promises")


def _byte_order(data: bytes) -> str:
    order = {b"IM": "<", b"MI": ">"}.get(data[126:_HEADER_BYTES])
    if order is None or struct.unpack_from(order + "H", data, 124)[0] != 0x100:
        raise FileFormatError(
            "This is no MATLAB file of versions 5 to 7.3. "
            "In MATLAB or Octave, use save(..., '-v7')."
        )
    return order


class Variable:
    """One array of the file. Its contents are read on request."""

    shape: tuple[int, ...]

    def __init__(self, element: Element, order: str, name: str | None = None) -> None:
        self._element, self._order, self._place = element, order, 0
        kind, content = element
        if kind not in (_MATRIX, _COMPRESSED):
            raise damaged(f"a variable has the type code {kind}")
        head = _unpacked(content, _PEEK_BYTES)[8:] if kind == _COMPRESSED else content
        self._flags, self.shape, self.name = _NUMERIC_CLASSES[0], (0, 0), name or ""
        if len(head):
            parts = _elements(head, order)
            self._flags = int(self._integers(parts, least=1)[0])
            if self._class != _OPAQUE:
                self.shape = tuple(self._integers(parts, least=2)[:64].tolist())
            self.name = name or bytes(_next(parts)[1][:64]).decode("ascii", "replace")

    @property
    def _class(self) -> int:
        return self._flags & 0xFF

    @property
    def is_struct(self) -> bool:
        """Whether it has fields."""
        return self._class == _STRUCT

    @property
    def is_numeric(self) -> bool:
        """Whether it is a full or sparse array of numbers."""
        return self._class in (_SPARSE, *_NUMERIC_CLASSES)

    @cached_property
    def classname(self) -> str | None:
        """The class that it is an instance of, or None if it is no object."""
        if self._class not in (_OBJECT, _OPAQUE):
            return None
        parts = self._contents()
        if self._class == _OPAQUE:
            _next(parts)
        return bytes(_next(parts)[1][:256]).decode("ascii", "replace")

    @property
    def size(self) -> int:
        """The number of entries that it declares."""
        return math.prod(self.shape)

    @cached_property
    def fields(self) -> dict[str, Variable]:
        """The fields of a struct or of an old-style object, or of the first in an array of them."""
        if self._class not in (_STRUCT, _OBJECT) or not self.size:
            return {}
        parts = self._contents()
        names = self._field_names(parts)
        for _ in range(self._place * len(names)):
            _next(parts)
        return {name: Variable(_next(parts), self._order, f"{self.name}.{name}") for name in names}

    def item(self, index: int) -> Variable | None:
        """An entry of a cell array or of an array of structs, counted from 0."""
        if self._class == _CELL:
            parts = self._contents()
            for _ in range(index):
                _next(parts)
            return Variable(_next(parts), self._order, f"{self.name}{{{index + 1}}}")
        if self._class not in (_STRUCT, _OBJECT):
            return None
        one = Variable(self._element, self._order, f"{self.name}({index + 1})")
        one.shape, one._place = (1, 1), index
        return one

    def audit(self, depth: int = 0) -> tuple[int, set[str]]:
        """Check all of it. Returns the bytes that it would unpack to, and its objects' classes."""
        if depth > MAX_DEPTH:
            raise FileFormatError(f"{self.name:.60} is nested over {MAX_DEPTH} levels deep.")
        if not len(self._element[1]):
            return 0, set()
        parts, classes = self._contents(), {self.classname} - {None}
        size = 8 * (self.shape[1] if self._class == _SPARSE else self.size)
        require_room(self.name, size)
        for _ in range(self._audit_own_parts(parts)):
            element = _next(parts)
            if element[0] != _MATRIX:
                raise damaged(f"a part of {self.name} has the type code {element[0]}")
            more, others = Variable(element, self._order, self.name).audit(depth + 1)
            size, classes = size + more, classes | others
            require_room(self.name, size)
        if next(parts, None) is not None:
            raise damaged(f"{self.name} has more parts than it promises")
        return size, {name for name in classes if name}

    def _audit_own_parts(self, parts: Iterator[Element]) -> int:
        """Read up to the arrays that are nested in this one, and return how many there are."""
        if self._class in (_STRUCT, _OBJECT):
            return self.size * len(self._field_names(parts))
        if self._class == _OPAQUE:
            _next(parts), _next(parts)
        elif self._class == _CHAR:
            if (kind := _next(parts)[0]) not in _TEXT_TYPES:
                raise damaged(f"the text {self.name} has the type code {kind}")
        elif self.is_numeric:
            if self._class == _SPARSE:
                self._integers(parts), self._integers(parts)
            for _ in range(2 if self._flags & _COMPLEX_FLAG else 1):
                require_whole_reference(values := self._numbers(parts))
                if self._class != _SPARSE and len(values) != self.size:
                    raise damaged(f"{self.name} promises {self.size} numbers")
        elif self._class not in (_CELL, _FUNCTION):
            raise damaged(f"{self.name} has the class code {self._class}")
        return self.size if self._class == _CELL else int(self._class in (_OPAQUE, _FUNCTION))

    def _field_names(self, parts: Iterator[Element]) -> list[str]:
        if self._class == _OBJECT:
            _next(parts)
        length, text = int(self._integers(parts, least=1)[0]), _next(parts)[1]
        if len(text) % (length or len(text) + 1):
            raise damaged(f"the field names of {self.name} do not fit their length")
        names = (bytes(text[k : k + length]) for k in range(0, len(text), length or 1))
        return [name.split(b"\0")[0].decode("ascii", "replace") for name in names]

    @cached_property
    def matrix(self) -> Array:
        """The real numbers, as floats in two dimensions."""
        is_real = self.is_numeric and not self._flags & _COMPLEX_FLAG
        require_real_matrix(self.name, self.shape, is_real=is_real)
        if not self.size:
            return np.zeros(self.shape)
        parts = self._contents()
        if self._class == _SPARSE:
            return self._filled(parts)
        values = self._numbers(parts)
        if len(values) != self.size:
            raise damaged(f"{self.name} promises {self.size} numbers and holds {len(values)}")
        return _floats(values).reshape(self.shape, order="F")

    def _filled(self, parts: Iterator[Element]) -> Array:
        """A sparse matrix, which is stored column by column."""
        require_room(self.name, 8 * self.size)
        rows, starts = self._integers(parts), self._integers(parts, least=1)
        values, counts, total = self._numbers(parts), np.diff(starts), starts[-1]
        if (
            len(counts) != self.shape[1]
            or starts[0] != 0
            or (counts < 0).any()
            or total > min(len(rows), len(values))
            or (rows[:total] >= self.shape[0]).any()
        ):
            raise damaged(f"the indices of the sparse matrix {self.name} do not fit its size")
        matrix = np.zeros(self.shape)
        matrix[rows[:total], np.repeat(np.arange(len(counts)), counts)] = _floats(values[:total])
        return matrix

    def _contents(self) -> Iterator[Element]:
        """The elements after the class, the shape and the name."""
        kind, content = self._element
        if kind == _COMPRESSED:
            size = 8 + struct.unpack_from(self._order + "I", _unpacked(content, 8), 4)[0]
            require_room(self.name, size)
            content = _next(_elements(_unpacked(content, size + 8, whole=True), self._order))[1]
        parts = _elements(content, self._order)
        if len(_next(parts)[1]) != 8:
            raise damaged(f"the flags of {self.name} are not eight bytes")
        for _ in range(1 if self._class == _OPAQUE else 2):
            _next(parts)
        return parts

    def _numbers(self, parts: Iterator[Element]) -> Array:
        kind, content = _next(parts)
        if kind not in _NUMBER_TYPES or len(content) % int(_NUMBER_TYPES[kind][1]):
            raise damaged(f"{len(content)} bytes of numbers have the type code {kind}")
        return np.frombuffer(content, self._order + _NUMBER_TYPES[kind])

    def _integers(self, parts: Iterator[Element], least: int = 0) -> Array:
        values = self._numbers(parts)
        if values.dtype.kind == "f" or len(values) < least or (values.astype(np.int64) < 0).any():
            raise damaged("a size or an index is missing or negative")
        return values.astype(np.int64)


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    """Each element's type code and bytes. One of up to four bytes shares eight with its tag."""
    start = 0
    while start < len(data):
        if len(data) - start < 8:
            raise damaged("it stops in the middle of a tag")
        kind, size = struct.unpack_from(order + "II", data, start)
        if kind >> 16:
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(kind >> 16, 4)]
            start += 8
            continue
        if size > len(data) - start - 8:
            raise damaged(f"a part promises {size} bytes and {len(data) - start - 8} are left")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _next(parts: Iterator[Element]) -> Element:
    element = next(parts, None)
    if element is None:
        raise damaged("a variable stops early")
    return element


def _unpacked(content: memoryview, size: int, *, whole: bool = False) -> memoryview:
    """At most `size` bytes. Only a stream read to its end has had its checksum tested."""
    stream = zlib.decompressobj()
    try:
        data = stream.decompress(content, size)
    except zlib.error as error:
        raise damaged(f"a variable does not unpack ({error})") from None
    if len(data) < 8 or (whole and not stream.eof):
        raise damaged("a packed variable is not of the size that it promises")
    return memoryview(data)


def _floats(values: Array) -> Array:
    # Widening a signalling NaN warns. The caller refuses every NaN by name.
    with np.errstate(invalid="ignore"):
        return values.astype(float)
