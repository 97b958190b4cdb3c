"""A rolling bearing, and how often each of its defects strikes."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from app.engine.common.fields import Positive, Spec, invalid

Fault = Literal["outer_race", "inner_race", "element", "cage"]
FAULTS: tuple[Fault, ...] = ("outer_race", "inner_race", "element", "cage")
Rpm = Annotated[float, Field(strict=True, ge=0.1, le=1e6)]
_Order = Annotated[float, Field(strict=True, ge=0.1, le=1000)]
_GEOMETRY = ("elements", "element_diameter", "pitch_diameter")


class Bearing(Spec):
    """Its geometry, or its `orders`. The diameters are in any one unit."""

    displaces: ClassVar = {"orders": (*_GEOMETRY, "contact_angle"), **dict.fromkeys(_GEOMETRY, ("orders",))}
    elements: Annotated[int, Field(strict=True, ge=3, le=1000)] | None = None
    """The balls or rollers in one row."""
    element_diameter: Positive | None = None
    pitch_diameter: Positive | None = None
    contact_angle: Annotated[float, Field(strict=True, ge=0, le=90)] | None = None
    """In degrees. By default 0."""
    orders: Annotated[dict[Fault, _Order], Field(min_length=1)] | None = None
    """Each fault's frequency as a multiple of the shaft's. An element's is twice its spin, as it strikes both races."""
    rpm: Rpm | None = None
    """For waveforms that do not give their own."""

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        missing = [name for name in _GEOMETRY if getattr(self, name) is None]
        has_geometry = len(missing) < len(_GEOMETRY)
        if self.orders and has_geometry:
            raise invalid("orders", "cannot be given beside the geometry; keep one of the two")
        if missing and not self.orders and (has_geometry or self.rpm is None):
            raise invalid(missing[0], "is required, unless orders is given")
        if self.element_diameter and self.pitch_diameter and self.element_diameter >= self.pitch_diameter:
            raise invalid("element_diameter", "must be less than pitch_diameter")
        return self

    @property
    def fault_orders(self) -> dict[Fault, float]:
        """Empty if only the speed is known.

        >>> bearing = Bearing(elements=9, element_diameter=7.94, pitch_diameter=39.04)
        >>> [round(order, 3) for order in bearing.fault_orders.values()]
        [3.585, 5.415, 4.713, 0.398]
        """
        if self.elements is None or self.element_diameter is None or self.pitch_diameter is None:
            return {fault: self.orders[fault] for fault in FAULTS if self.orders and fault in self.orders}
        ratio = self.element_diameter / self.pitch_diameter
        q = ratio * math.cos(math.radians(self.contact_angle or 0.0))
        return {
            "outer_race": self.elements * (1 - q) / 2,
            "inner_race": self.elements * (1 + q) / 2,
            "element": (1 - q * q) / ratio,
            "cage": (1 - q) / 2,
        }
