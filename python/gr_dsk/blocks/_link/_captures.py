"""The stream item that carries one capture from the burst finder to the burst decoder.

Position and time ride inside the item, not in tags, so that they survive a file or a socket.
"""

import numpy as np

from gr_dsk.arrays import ComplexArray
from gr_dsk.blocks.messages import Time
from gr_dsk.link.legacy.finder import CAPTURE_SYMBOLS, Capture

_HEADER = np.dtype([("sample_offset", "i8"), ("seconds", "i8"), ("fraction", "f8")])
_HEADER_LENGTH = _HEADER.itemsize // np.dtype(np.complex64).itemsize
# A buffer holds whole items and whole 4 KiB pages. At other item sizes it takes hundreds of items.
_PAGE = 512


def capture_length(antennas: int) -> int:
    """Return the vector length of a capture item, in complex numbers."""
    return -(-(_HEADER_LENGTH + antennas * CAPTURE_SYMBOLS) // _PAGE) * _PAGE


def pack_capture(item: ComplexArray, capture: Capture, time: Time | None) -> None:
    """Write a capture, and the time of its first sample if that is known, into a stream item."""
    item[:_HEADER_LENGTH].view(_HEADER)[0] = (capture.sample_offset, *(time or (0, np.nan)))
    end = _HEADER_LENGTH + capture.symbols.size
    item[_HEADER_LENGTH:end] = capture.symbols.ravel()
    # After the symbols, where an item stored by release 1.0.0 has a zero.
    item[end:], item[end] = 0, capture.frequency


def unpack_capture(item: ComplexArray, antennas: int) -> tuple[Capture, Time | None]:
    """Copy a capture and its time out of a stream item."""
    offset, seconds, fraction = item[:_HEADER_LENGTH].view(_HEADER)[0].item()
    end = _HEADER_LENGTH + antennas * CAPTURE_SYMBOLS
    symbols = item[_HEADER_LENGTH:end].reshape(antennas, -1).copy()
    capture = Capture(symbols, offset, float(item[end].real))
    return capture, (seconds, fraction) if 0 <= fraction <= 1 else None
