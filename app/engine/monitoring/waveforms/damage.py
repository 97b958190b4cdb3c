"""A fault that a waveform has named, for as long as it stands."""

from dataclasses import dataclass

from app.engine.spec.bearing import Fault

_UNSEEN = 3  # Records running. Damage does not heal, so one unclear record does not clear it.


@dataclass(slots=True)
class Damage:
    fault: Fault
    since_age: float
    unseen: int = 0
    is_accepted: bool = False
    """A person has found nothing wrong, so it raises nothing by itself."""


def damage_after(before: Damage | None, age: float, fault: Fault | None) -> Damage | None:
    """At one point, after a sound record that names this `fault`, or none."""
    if fault is not None and (before is None or before.fault != fault):
        return Damage(fault, age)
    if before is not None:
        before.unseen = 0 if fault else before.unseen + 1
    return before if before and before.unseen < _UNSEEN else None
