"""The units in which vibration is recorded."""

import re
from typing import Literal, NamedTuple

MM_S2_IN_A_G = 9806.65


class Unit(NamedTuple):
    quantity: Literal["acceleration", "velocity"]
    size: float
    """In g, or in mm/s."""


UNITS = {
    "g": Unit("acceleration", 1.0),
    "mg": Unit("acceleration", 1e-3),
    "m/s2": Unit("acceleration", 1000 / MM_S2_IN_A_G),
    "mm/s2": Unit("acceleration", 1 / MM_S2_IN_A_G),
    "in/s2": Unit("acceleration", 25.4 / MM_S2_IN_A_G),
    "mm/s": Unit("velocity", 1.0),
    "m/s": Unit("velocity", 1000.0),
    "um/s": Unit("velocity", 1e-3),
    "in/s": Unit("velocity", 25.4),
}
_SPELLINGS = {"²": "2", "µ": "u", "μ": "u", "sec": "s", "ips": "in/s", "/s/s": "/s2"}


def unit_named(text: str) -> str | None:
    """Its key in `UNITS`, however it is spelt.

    >>> [unit_named(each) for each in ("m/s²", "m/s^2", "mm/sec RMS", "IPS", "V")]
    ['m/s2', 'm/s2', 'mm/s', 'in/s', None]
    """
    name = re.sub(r"[\s^*]|rms", "", text.lower())
    for spelling, plain in _SPELLINGS.items():
        name = name.replace(spelling, plain)
    return name if name in UNITS else None
