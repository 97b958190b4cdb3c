"""A waveform as a WAV file, of whole numbers or of floats."""

import struct
import warnings
from pathlib import Path

import numpy as np

from app.errors import Invalid
from app.files.waveforms.contents import Contents, Reader, check_count

MARKS = (b"RIFF", b"RIFX", b"RF64")
_HEADER_BYTES = 2**16  # Room for whatever notes a recorder adds.
_NO_SCALE = "is needed, as a WAV file has no scale: give what its largest possible sample stands for, in the unit"


def _check_length(path: Path) -> None:
    """Before it is loaded. SciPy reads as much of a file that was cut short as is there."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
        order = ">" if start.startswith(b"RIFX") else "<"
        file.seek(12)
        while (chunk := struct.unpack(f"{order}4sI", file.read(8)))[0] != b"data":
            file.seek(chunk[1] + chunk[1] % 2, 1)
        present = path.stat().st_size - file.tell()
    promised = struct.unpack_from("<Q", start, 28)[0] if start.startswith(b"RF64") else chunk[1]
    if present < promised:
        raise Invalid(
            f"The WAV file is cut short: it has {present:,} of the {promised:,} bytes of samples that its header gives."
        )
    (frame_bytes,) = struct.unpack_from(f"{order}H", start, start.index(b"fmt ") + 20)
    check_count(promised // frame_bytes)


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
    if reader.full_scale is None:
        raise Invalid.field("full_scale", _NO_SCALE)
    if data.dtype.kind in "iu":  # Those of eight bits are counted from the middle, and those of 24 come in 32.
        samples = samples / 2.0 ** (8 * data.dtype.itemsize - 1) - (data.dtype.kind == "u")
    return Contents(samples * reader.full_scale, {"rate_hz": float(rate)})
