"""What each variable of a .mat file of version 5 to 7 will take in memory, from the headers of its arrays alone.

SciPy lists only the outermost arrays, and its reader trusts every size and recurses without a limit.
The layout is that of MathWorks' "MAT-File Format".
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ..contents._ids import MAX_WIDTH, column_length
from ..contents._recording import MAX_SPIKES, check_nesting, check_size
from ..contents._variables import Extent

COMPRESSED = 15  # the type of an element
CELL, STRUCT, OBJECT, SPARSE, UINT8, UINT64, FUNCTION, OPAQUE = 1, 2, 3, 5, 9, 15, 16, 17  # classes of arrays
COMPLEX = 0x800  # a flag beside the class
CHUNK = 2**16  # bytes
STORE_WRAPPING = 4  # arrays before the contents of the objects: a struct, an object, a cell array and an index


def _inflated(chunks: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for chunk in chunks:
        while part := inflater.decompress(chunk, CHUNK):
            yield part
            chunk = inflater.unconsumed_tail
        if inflater.eof:
            return


class _Scan:
    """A walk through one variable, whose bytes come in `chunks`. `order` is their byte order, '<' or '>'."""

    def __init__(self, chunks: Iterator[bytes], order: str, arrays: int) -> None:
        self.chunks, self.order, self.buffer = chunks, order, io.BytesIO()
        self.arrays, self.values, self.lengths = arrays, 0, set[int]()
        self.hidden: list[int] = []  # the lengths of the arrays within objects
        self.skipped = 0  # bytes, which are not inflated unless a header follows them

    def _read(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            part = self.buffer.read(self.skipped or count - len(data))
            if not part:
                self.buffer = io.BytesIO(next(self.chunks, b""))
                if not self.buffer.getvalue():
                    raise EOFError("it is cut short")
            elif self.skipped:
                self.skipped -= len(part)
            else:
                data += part
        return bytes(data)

    def _numbers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{len(data) // 4}I", data)

    def _element(self, most: int | None = None) -> bytes:
        """The next element's data, or its first bytes. Up to 4 lie within the tag, and more follow it, padded to 8."""
        tag = self._read(8)
        kind, size = self._numbers(tag)
        if kind >> 16:
            return tag[4 : 4 + (kind >> 16)]
        if most is None:
            check_size(100 * size)  # no header has a megabyte
        else:
            self.values += size // 8
        data = self._read(size if most is None else min(size, most))
        self.skipped += size - len(data) + -size % 8
        return data

    def array(self, depth: int = 0, is_hidden: bool = False) -> tuple[str, int]:
        """Count the next array and all within it, until they pass the limit. Returns its name and its class."""
        if self.values > MAX_SPIKES or not self._numbers(self._read(8))[1]:
            return "", 0
        flags = self._numbers(self._element())[0]
        kind = flags & 0xFF
        shape = (1,) if kind == OPAQUE else self._numbers(self._element())
        name, inner = self._element().decode("latin-1"), math.prod(shape)
        (self.hidden.append if is_hidden else self.lengths.add)(column_length(shape))
        for _ in range({OBJECT: 1, OPAQUE: 2}.get(kind, 0)):  # the names of its class
            self._element()
        if kind in (STRUCT, OBJECT):
            (name_length,) = self._numbers(self._element())
            inner *= len(self._element()) // max(name_length, 1)
        if kind == UINT8 and not name and not depth:  # the store of all objects: a tag, a header and a struct
            self._read(16)
            self.array(1, is_hidden=True)
            del self.hidden[:STORE_WRAPPING]
        elif kind == UINT64 and is_hidden and inner > MAX_WIDTH:
            self.hidden += string_length(np.frombuffer(self._element(32), f"{self.order}u8"))
        elif kind in (CELL, STRUCT, OBJECT, FUNCTION, OPAQUE):
            self.arrays += inner or math.prod(shape)  # a struct may have no fields
            check_nesting(depth, self.arrays)
            for _ in range(inner):
                self.array(depth + 1, is_hidden or kind == OBJECT)
        else:
            before = self.values
            for _ in range((3 if kind == SPARSE else 1) + bool(flags & COMPLEX)):
                self._element(0)
            self.values = max(self.values, before + inner * (kind != SPARSE))
        return name, kind


def string_length(stored: np.ndarray) -> list[int]:
    """The length of the `string` array that is stored as these numbers: 1, 2, its rows, its columns, and its text."""
    return [column_length(tuple(stored[2:4].tolist()))] if stored[:2].tolist() == [1, 2] else []


def extents_of(file: BinaryIO) -> tuple[dict[str, Extent | None], list[int]]:
    """Each variable by its name, with None for an object such as a table; and the lengths of the arrays in objects."""
    order = "<" if file.read(128)[126:] == b"IM" else ">"
    found: dict[str, Extent | None] = {}
    arrays, hidden = 0, []
    while tag := file.read(8):
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        file.seek(0 if kind == COMPRESSED else -8, io.SEEK_CUR)
        chunks = iter(lambda: file.read(io.DEFAULT_BUFFER_SIZE), b"")
        scan = _Scan(_inflated(chunks) if kind == COMPRESSED else chunks, order, arrays + 1)
        name, array_class = scan.array()
        if name and name not in found:  # SciPy reads the first of a name
            found[name] = None if array_class == OPAQUE else Extent(scan.values, frozenset(scan.lengths))
        arrays = scan.arrays
        hidden += scan.hidden
        file.seek(end)
    return found, hidden
