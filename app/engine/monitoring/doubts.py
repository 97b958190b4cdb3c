"""What is said of a record that is kept, and not believed."""

from dataclasses import dataclass
from typing import Literal

from app.engine.common.wording import number
from app.engine.models.base import SIGNAL

Moment = tuple[float, float | None]
"""Tells a life's readings apart: the age, and the time in seconds if there is one."""
Kind = Literal["stuck", "fault_code", "outlier", "unit", "silent", "meter", "date", "measurement", "life", "direction"]

IN_DOUBT = "In doubt: "
"""Begins the flag of a reading that may yet be believed."""
DOUBTED = "Not used, as doubted: "
"""Begins the flag of a record, or a sensor's part in it, that is not."""
NO_MEASUREMENT = f"{DOUBTED}it is no measurement. The "
_RECURRENT = 3


@dataclass(frozen=True, slots=True)
class Doubt:
    kind: Kind
    sensor: str
    """`SIGNAL` for the signal itself, and for a date or a meter."""
    since_age: float | None
    reason: str
    is_open: bool = True
    """It concerns the latest record, so the part's present state is in doubt."""
    times: int = 1

    @property
    def is_recurrent(self) -> bool:
        """Then it is no slip, but something wrong with the sensor or the machine."""
        return self.times >= _RECURRENT


_RECORD_IT = "If a new part was fitted, record the replacement."
DISORDERED = Doubt("life", SIGNAL, None, f"A later reading has a lower age than an earlier one. {_RECORD_IT}")
STILL_READ = Doubt("life", SIGNAL, None, f"Records go on after the end of this life, unwatched. {_RECORD_IT}")
NEW_AGAIN = Doubt(
    "life",
    SIGNAL,
    None,
    "The signal is back near a new part's level, and has stayed there. Was the part changed? If so, record the "
    "replacement; if it was only adjusted, record a repair or a new normal.",
)
WHICH_WAY = Doubt(
    "direction",
    SIGNAL,
    None,
    "The signal is taken to fall with wear, but the readings do not yet prove that. If it rises, a part above the "
    "threshold has failed. Set the type's signal.direction.",
)


def name_of(sensor: str) -> str:
    """For the middle of a sentence."""
    return "the sensor" if sensor == SIGNAL else f"the sensor {sensor}"


def reading_of(sensor: str, value: float) -> str:
    """For instance `reading of 4.02 from rms`."""
    return f"reading of {number(value, 6)}{'' if sensor == SIGNAL else f' from {sensor}'}"


def perhaps(slip: str | None) -> str:
    """To follow a sentence."""
    return f" It may be {slip}." if slip else ""
