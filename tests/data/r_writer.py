"""Writes R's serialisation format, for objects with attributes that rdata's own writer cannot make."""

import struct

import numpy as np


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def _characters(text):
    if text is None:
        return ints(9, -1)
    content = text if isinstance(text, bytes) else text.encode()
    return ints(9 if isinstance(text, bytes) else 9 | 8 << 12, len(content)) + content


def tagged(items):
    return b"".join(ints(0x402, 1) + _characters(name) + item for name, item in items.items()) + ints(254)


def _vector(kind, length, content, attributes):
    attributes = {name.replace("_", ".").rstrip("."): item for name, item in attributes.items()}
    flags = kind | 0x100 * ("class" in attributes) | 0x200 * bool(attributes)
    return ints(flags, length) + content + (tagged(attributes) if attributes else b"")


def character(*values, **attributes):
    return _vector(16, len(values), b"".join(map(_characters, values)), attributes)


def integer(*values, kind=13, **attributes):
    return _vector(kind, len(values), ints(*(-(2**31) if v is None else v for v in values)), attributes)


def double(values, **attributes):
    values = np.asarray(values, float)
    if values.ndim == 2:
        attributes["dim"] = integer(*values.shape)
    return _vector(14, values.size, values.astype(">f8").tobytes(order="F"), attributes)


def listed(*items, **attributes):
    return _vector(19, len(items), b"".join(items), attributes)


def data_frame(columns, rows, classes=("data.frame",), row_names=None):
    return listed(
        *columns.values(),
        names=character(*columns),
        class_=character(*classes),
        row_names=row_names or integer(None, -rows),
    )


def rds(item):
    return b"X\n" + ints(2, 0x40300, 0x20300) + item


def rda(**items):
    return b"RDX2\n" + rds(tagged(items))
