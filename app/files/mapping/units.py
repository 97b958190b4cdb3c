"""The units that headers carry."""

import re

from app.engine.asset_type import units_per_day
from app.parsing.words import word

_SYMBOL = r"[nuµμmcdhk]?(?:m|g|s|a|v|w|wh|va|ah|pa|bar[ag]?|hz|l|n|nm|j|t|ohms?|ω)"
_WORD = (
    r"%|‰|°[cf]?|deg(?:rees?)?[cf]?|c|f|k|-|pct|percent|pp[mb]|psi[ag]?|rpm|rms|pk|peak|dba?|cst|in|inch(?:es)?|mils?|ft|"
    r"lbs?|gal|gpm|cfm|ips|ge|mmhg|microns?|amps?|volts?|celsius|mi|miles?|cycles?|u|counts?"
)
_ONE = re.compile(rf"(?:{_SYMBOL}|{_WORD})\^?-?[23²³]?")
_IN_OTHER_WORDS = {
    "year": r"y|a|(betriebs)?jahren?|ans|annees|anos|anni|jaren",
    "month": r"mo|mths?|monaten?|mois|meses|mesi|maanden",
    "week": r"w|wks?|wochen?|semaines?|semanas?|settimane|weken",
    "day": r"tagen?|jours?|dias?|giorni|dagen",
    "hour": r"std|(betriebs)?stunden|heures|horas|ore|uren",
}
_KILOMETRES = {"km": 1.0, "kilometre": 1.0, "kilometer": 1.0, "mi": 1.609344, "mile": 1.609344}


def is_unit(name: str) -> bool:
    """Whether what a header has in brackets is a unit, and not a part of its name."""
    parts = [part for part in re.split(r"[\s/*·]+", name.lower()) if part not in ("", "1")]
    return bool(parts) and all(_ONE.fullmatch(part) or units_per_day(part) for part in parts)


def _in_english(unit: str) -> str:
    return next((name for name, words in _IN_OTHER_WORDS.items() if re.fullmatch(words, word(unit))), unit)


def age_unit(header: str, stated: str | None) -> str | None:
    """`stated` is what the header has in brackets. If that is no unit of age, a word of the header may be one."""
    words = [each for each in re.split(r"[\W_]+", header) if len(each) > 2]
    known = (each for each in (stated, *words) if each and (conversion(each, "day") or conversion(each, "km")))
    return next(known, stated)


def conversion(theirs: str, ours: str) -> float | None:
    """How many of our unit of age make one of theirs. `None` if they do not compare."""
    if (per_day := units_per_day(_in_english(theirs))) and (ours_per_day := units_per_day(ours)):
        return ours_per_day / per_day
    theirs, ours = (each.strip().lower().removesuffix("s") for each in (theirs, ours))
    if theirs in _KILOMETRES and ours in _KILOMETRES:
        return _KILOMETRES[theirs] / _KILOMETRES[ours]
    return 1.0 if theirs == ours else None
