"""What a sensor measures. That says which change of it matters, and whether it explains the other sensors."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

Worse = Literal["rising", "falling", "either"]
Quantity = Literal["temperature", "vibration", "pressure", "flow", "thickness", "count", "load", "weather", "other"]
EXPLAINING = ("load", "weather")


class Measure(NamedTuple):
    """How one sensor is judged."""

    quantity: Quantity
    worse: Worse = "either"
    least: float = 0.0
    share: float = 0.0
    """The least change that matters is so much in its unit, or this share of its level. With neither, any does."""
    shown_from: float = 1.0
    """An unusual change is shown as a `watch` from this share of the least change."""
    wears: bool = False
    """It may drift throughout a sound part's life."""

    @property
    def has_a_scale(self) -> bool:
        """Then one part's normal says what the next should read."""
        return bool(self.least or self.share) and not self.wears


# A pressure or a flow is often held steady, and a small change of one is then worth showing.
_USUAL = (
    Measure("temperature", "rising", least=5.0),
    Measure("vibration", "rising", share=0.3),
    Measure("pressure", share=0.2, shown_from=0.1),
    Measure("flow", share=0.2, shown_from=0.1),
    Measure("thickness", "falling", wears=True),
    Measure("count", "rising", wears=True),
    Measure("load"),
    Measure("weather"),
    Measure("other", wears=True),
)
_FAHRENHEIT = r"°? ?f|℉|deg(rees?)?[ ._]?f|fahrenheit"
_UNITS: dict[Quantity, str] = {
    "temperature": rf"°? ?[ck]|℃|deg(rees?)?[ ._]?c|celsius|kelvin|{_FAHRENHEIT}",
    "vibration": r"(m?g|ge|[mµμu]m/s(ec)?(\^?2|²)?|m/s(\^?2|²)|in/s(ec)?(\^?2|²)?|ips)([ _-]?(rms|pk|peak))?",
    "pressure": r"m?bar[ag]?|[hkm]?pa|psi[adg]?|(mm|in) ?(h2o|hg|wc|wg)|kgf?/cm[2²]",
    "flow": r"(n?m[3³]|l|gal|kg|t)/(s|min|h|hr|d)|[gl]pm|s?cfm",
    "load": r"k?a|amps?|[km]?w|[km]va|hp|rpm|1/min|k?nm",
}
_NAMES: dict[Quantity, str] = {
    "temperature": r"temp(?![ol])|\btmp\b|\bheat",
    "vibration": r"\bvib|schwing|\baccel|\b(rms|envelope)\b",
    "pressure": r"press(ure|ion|\b)|druck|presi[oó]n|\bdp\b",
    "flow": r"flow|durchfluss|\bd[eé]bit\b|caudal",
    "thickness": r"^(?!.*(loss|wear|verlust)).*(thick|dicke)",
    "count": r"\b(counts?|particles?|errors)\b",
}
# A sensor that is taken for context is never judged, so its name must say that and nothing else.
_WEATHER = r"amb(ient)?|outside|outdoor|weather|wind(speed)?|room|irradiance|humid\w*|au(ss|ß)en\w*|umgebung\w*"
_OF_THE_WEATHER = r"air|temp\w*|press\w*|speed|dir\w*|rel\w*|sea|water"
_DRIVE = r"load|speed|rpm|current|amps|power|[km]w|torque|throughput|\w*(drehzahl|strom|leistung)"
_SETTING = r"damper|duty"
_QUALIFIER = r"[a-z]|avg|mean|rms|act(ual)?|total|phase|pv|pct|percent|pos(ition)?|deg\w*|hz"
_ACROSS = re.compile(r"\b(dp|diff\w*|delta|drop)\b")  # The pressure across a filter falls when it is cleaned.
# A name such as "leakage current" speaks of a load, and measures none.
_NO_LOAD = re.compile(r"leak|unbal|imbal|error|ripple|loss|bearing|brg|fault|earth|ground|shaft current")


def _of_unit(unit: str) -> Quantity | None:
    return next((name for name, pattern in _UNITS.items() if re.fullmatch(pattern, unit.strip().lower())), None)


def _unit_in(name: str) -> str | None:
    """The unit that a header such as `Oil (bar)` ends with."""
    match = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", name)
    return match[1] if match else None


def _words(name: str) -> str:
    return re.sub(r"[\W\d_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower())


def _telling_words(name: str) -> list[str]:
    bare = name.rpartition(unit)[0] if (unit := _unit_in(name)) else name
    return [word for word in _words(bare).split() if not re.fullmatch(_QUALIFIER, word)]


def _of_name(name: str) -> Quantity:
    words = _telling_words(name)
    of_the_weather = [word for word in words if re.fullmatch(_WEATHER, word)]
    if of_the_weather and all(word in of_the_weather or re.fullmatch(_OF_THE_WEATHER, word) for word in words):
        return "weather"
    if (
        words
        and re.fullmatch(f"{_DRIVE}|{_SETTING}", words[-1])
        and not re.search(_NAMES["vibration"], " ".join(words))
    ):
        return "load"
    return next((each for each, pattern in _NAMES.items() if re.search(pattern, _words(name))), "other")


def is_a_setting(name: str) -> bool:
    """Whether a load is one such as a damper, which says nothing of whether the machine runs."""
    return bool(re.search(_SETTING, name.lower()))


@lru_cache(maxsize=4096)
def quantity_of(name: str, unit: str | None) -> Quantity:
    """By the unit, and else by the name. Only a name can tell the weather from a machine's own heat.

    >>> [quantity_of(*each) for each in [("DE", "mm/s"), ("BrgTemp", None), ("ambient", "°C"), ("Oil (bar)", None)]]
    ['vibration', 'temperature', 'weather', 'pressure']
    """
    by_name, words = _of_name(name), _words(name)
    may_be_a_label = not unit and len(_unit_in(name) or "") == 1 and by_name != "other"  # As in "Vibration (A)".
    unit = unit or _unit_in(name) or ""
    quantity = by_name if by_name == "weather" or may_be_a_label else _of_unit(unit) or by_name
    is_in_logs_already = quantity == "vibration" and unit.lower().startswith("db")
    return "other" if is_in_logs_already or (quantity == "load" and _NO_LOAD.search(words)) else quantity


@lru_cache(maxsize=4096)
def usual_measure(name: str, unit: str | None, quantity: Quantity | None) -> Measure:
    """By the quantity, which is taken from the unit or the name unless it is given."""
    quantity = quantity or quantity_of(name, unit)
    measure = next(each for each in _USUAL if each.quantity == quantity)
    if quantity == "temperature" and re.fullmatch(_FAHRENHEIT, (unit or _unit_in(name) or "").strip().lower()):
        return measure._replace(least=1.8 * measure.least)
    return measure._replace(worse="rising") if quantity == "pressure" and _ACROSS.search(_words(name)) else measure
