"""Arrays as text, which is half the size of a JSON list, exact, and many times quicker to write and read."""

from __future__ import annotations

import base64
import zlib
from typing import Any

import numpy as np

_PROBE_BYTES = 2**16
_KINDS = "fiub"


def can_pack(array: np.ndarray) -> bool:
    return array.dtype.kind in _KINDS


def packed(array: np.ndarray) -> dict[str, Any]:
    """The bytes in C order, as base64. They are compressed only if that halves them: for most floats it does not."""
    raw = array.tobytes()
    probe = raw[:_PROBE_BYTES]
    compress = 2 * len(zlib.compress(probe, 1)) < len(probe)
    text = base64.b64encode(zlib.compress(raw, 1) if compress else raw).decode("ascii")
    return {"dtype": array.dtype.str, "size": array.size, "zlib": compress, "crc32": zlib.crc32(raw), "base64": text}


def unpacked(entry: dict[str, Any]) -> np.ndarray:
    """The flat array that was `packed`. Damage raises ValueError."""
    dtype = np.dtype(entry["dtype"])
    if dtype.kind not in _KINDS:
        raise ValueError(f"an array cannot have the type {dtype}")
    raw = base64.b64decode(entry["base64"], validate=True)
    if entry["zlib"]:
        try:
            raw = zlib.decompressobj().decompress(raw, dtype.itemsize * entry["size"] + 1)
        except zlib.error as error:
            raise ValueError(f"an array cannot be decompressed: {error}") from None
    if zlib.crc32(raw) != entry["crc32"]:
        raise ValueError("an array does not match its checksum")
    return np.frombuffer(raw, dtype).reshape(entry["size"]).copy()
