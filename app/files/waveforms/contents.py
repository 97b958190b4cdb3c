"""What a waveform's file holds, and what every format checks."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field

from app.engine.common.fields import Array, Spec, Word
from app.engine.monitoring.waveforms.analysis import MOST_SAMPLES
from app.errors import TooLarge

MOST_BYTES = 128 * 2**20
"""Room for the most samples, as JSON with all their digits."""
LARGEST_SAMPLE = 1e12


class Contents(NamedTuple):
    samples: Array
    facts: dict[str, Any]
    """What the file itself says of the fields of a `Taken`."""


class Reader(Spec):
    """How to read a file that does not say."""

    channel: Word | None = None
    """For a file with several: a column's header, or the number of a column or a channel, from 1."""
    full_scale: Annotated[float, Field(gt=0, le=LARGEST_SAMPLE)] | None = None
    """Required for a WAV file: what its largest possible sample stands for, in `unit`."""


def check_count(count: int) -> None:
    if count > MOST_SAMPLES:
        raise TooLarge(f"The waveform has over {MOST_SAMPLES:,} samples. Send a shorter one: ten seconds is plenty.")
