"""The units that headers carry."""

import re

from app.engine.asset_type import units_per_day

_SYMBOL = r"[nuµμmcdhk]?(?:m|g|s|a|v|w|wh|va|ah|pa|bar[ag]?|hz|l|n|nm|j|t|ohms?|ω)"
_WORD = (
    r"%|‰|°[cf]?|deg(?:rees?)?[cf]?|c|f|k|-|pct|percent|pp[mb]|psi[ag]?|rpm|rms|pk|peak|dba?|cst|in|inch(?:es)?|mils?|ft|"
    r"lbs?|gal|gpm|cfm|ips|ge|mmhg|microns?|amps?|volts?|celsius|mi|miles?|cycles?|u|counts?"
)
_ONE = re.compile(rf"(?:{_SYMBOL}|{_WORD})\^?-?[23²³]?")
_KILOMETRES = {"km": 1.0, "kilometre": 1.0, "kilometer": 1.0, "mi": 1.609344, "mile": 1.609344}


def is_unit(name: str) -> bool:
    """Whether what a header has in brackets is a unit, and not a part of its name."""
    parts = [part for part in re.split(r"[\s/*·]+", name.lower()) if part not in ("", "1")]
    return bool(parts) and all(_ONE.fullmatch(part) or units_per_day(part) for part in parts)


def conversion(theirs: str, ours: str) -> float | None:
    """How many of our unit of age make one of theirs. `None` if they do not compare."""
    if (per_day := units_per_day(theirs)) and (ours_per_day := units_per_day(ours)):
        return ours_per_day / per_day
    theirs, ours = (each.strip().lower().removesuffix("s") for each in (theirs, ours))
    if theirs in _KILOMETRES and ours in _KILOMETRES:
        return _KILOMETRES[theirs] / _KILOMETRES[ours]
    return 1.0 if theirs == ours else None
