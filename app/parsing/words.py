"""Yes and no, and the flags of good and bad quality, in the spellings that plants use."""

import re
import unicodedata
from typing import Any

from app.parsing.dates import fold

YES = {"1", "true", "yes", "y", "x", "wahr", "ja", "oui", "vrai", "si"}
RUNNING = {"running", "inservice", "operating", "working", "alive", "survived", "stillrunning", "inuse", "active"}
RUNNING |= {
    "lauft",
    "laeuft",
    "inbetrieb",
    "enservice",
    "enmarche",
    "enservicio",
    "funcionando",
    "inservizio",
    "inbedrijf",
}
NO = {"0", "false", "no", "n", "falsch", "nein", "non", "faux"} | RUNNING
_LONGEST_NORMALISED = 2000  # Characters. A run of accents takes quadratic time, and no longer text is stored.
_GOOD = re.compile(r"(status)?good.*|.*statusgood.*|ok(0x0)?|valid|gut|bon|buen[oa]|19[2-9]|2[0-4]\d|25[0-5]")
_BAD = re.compile(
    r"(status)?(bad|uncertain|questionable).*|.*status(bad|uncertain).*|invalid|iotimeout|timeout|nodata|commfail|ptcreated|scanoff|"
    r"shutdown|configure|calcfailed|intfshut|outofserv(ice)?|(over|under)range|notconnect(ed)?|error|nan?|null|none|div0|value|ref|"
)


def text(cell: Any) -> str:
    """A cell as text. A workbook's whole number has no `.0`."""
    if isinstance(cell, str):
        return (
            cell.strip()
            if cell.isascii() or len(cell) > _LONGEST_NORMALISED
            else unicodedata.normalize("NFC", cell).replace("\u00a0", " ").strip()
        )
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def word(cell: Any) -> str:
    """A cell without case, accents, spaces or signs. `1.0` is `1`."""
    return re.sub(r"(?<=\d)[.,]0+$|[\W_]", "", fold(text(cell)[:200]))


def code(cell: Any) -> str:
    """As a `word`, unless it is only signs: a tick and a cross must not both be nothing."""
    return word(cell) or text(cell)[:200].replace("\ufe0f", "")


def words_in(cell: Any) -> set[str]:
    """Without case or accents. `WorkDone` has two."""
    return set(re.findall(r"[a-z]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text(cell)[:200]))))


def is_good_quality(flag: str) -> bool | None:
    """For a flag made a `word`. `None` if it is not a known one."""
    if flag in YES or _GOOD.fullmatch(flag):
        return True
    return False if flag in NO - RUNNING or flag.isdecimal() or _BAD.fullmatch(flag) else None


def is_no_value(cell: Any) -> bool:
    """A historian's or a spreadsheet's word for a value that it does not have. Plain "bad" may be a real label."""
    return word(cell) != "bad" and _BAD.fullmatch(word(cell)) is not None
