"""A waveform as a WAV file, of whole numbers or of floats."""

import struct
import warnings
from pathlib import Path

import numpy as np

from app.errors import Invalid
from app.files.waveforms.contents import Contents, Reader, check_count

MARKS = (b"RIFF", b"RIFX", b"RF64")
_HEADER_BYTES = 2**16  # Room for whatever notes a recorder adds.
_NO_SCALE = (
    "A WAV file of whole numbers has no scale, so its largest possible sample was taken as 1 in the unit. If that is "
    "wrong, so are the levels: send it again with full_scale and on_conflict=replace."
)


def _check_length(path: Path) -> None:
    """Before it is loaded."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    (frame_bytes,) = struct.unpack_from(">H" if start.startswith(b"RIFX") else "<H", start, start.index(b"fmt ") + 20)
    check_count((path.stat().st_size - _HEADER_BYTES) // frame_bytes)


def _one_channel(data: np.ndarray, channel: str | None) -> np.ndarray:
    table = data.reshape(len(data), -1) if len(data) else np.zeros((0, 1))
    count = table.shape[1]
    chosen = channel or ("1" if count == 1 else "")
    if chosen not in [str(each + 1) for each in range(count)]:
        raise Invalid.field("channel", f"must be a number from 1 to {count}, as the file has so many")
    return table[:, int(chosen) - 1]


def read_wav(path: Path, reader: Reader) -> Contents:
    from scipy.io import wavfile  # It is slow to import.

    try:
        _check_length(path)
        with warnings.catch_warnings(action="ignore", category=wavfile.WavFileWarning):  # Of notes that it skips.
            rate, data = wavfile.read(path)
    except (ValueError, struct.error, ArithmeticError, UnboundLocalError, TypeError, MemoryError):
        raise Invalid("The WAV file is damaged, or compressed. Save it again as PCM or as floats.") from None
    samples = _one_channel(data, reader.channel).astype(float)
    is_whole = data.dtype.kind in "iu"
    if is_whole:  # Those of eight bits are counted from the middle, and those of 24 come in 32.
        half = 2.0 ** (8 * data.dtype.itemsize - 1)
        samples = samples / half - (data.dtype.kind == "u")
    notes = (_NO_SCALE,) if is_whole and reader.full_scale is None else ()
    return Contents(samples * (reader.full_scale or 1.0), {"rate_hz": float(rate)}, notes)
