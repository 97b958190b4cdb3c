"""Past advice in short. Its wording is stored once, for all that share it, and each entry keeps only its figures.

A figure takes half a byte a character. Putting the two together gives back the very text that was served.
"""

import hashlib
import re
from collections.abc import Collection
from typing import Any

from sqlalchemy import Connection, insert, select

from app.storage.database import Database, dumps
from app.storage.tables import wordings

_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTHS = {name: f"d{number:x}" for number, name in enumerate(_MONTH_NAMES, 1)}
# The lookahead changes no match, and halves the search.
_FIGURE = re.compile(rf"(?=[0-9A-Z])([0-9]+(?:[.,:-][0-9]+)*|\b(?:{'|'.join(_MONTHS)})\b)")
_TO_DIGITS = str.maketrans(".,-:", "abce")
_FROM_DIGITS = str.maketrans("abce", ".,-:")
_MONTH_OF = {code: name for name, code in _MONTHS.items()}
_BETWEEN = "f"
# JSON text has no control characters.
_A_FIGURE = "\x01"
_THE_ID = "\x02"
_MOST_REMEMBERED = 5000


def shorten(body: str, asset_id: str) -> tuple[str, bytes]:
    parts = _FIGURE.split(body.replace(dumps(asset_id), _THE_ID, 1))
    digits = _BETWEEN.join([_MONTHS.get(each, each) for each in parts[1::2]]).translate(_TO_DIGITS)
    return _A_FIGURE.join(parts[::2]), bytes.fromhex(digits + _BETWEEN * (len(digits) % 2))


def restore(wording: str, figures: bytes, asset_id: str) -> str:
    each = iter(figures.hex().split(_BETWEEN))
    text = re.sub(_A_FIGURE, lambda _: _MONTH_OF.get(figure := next(each)) or figure.translate(_FROM_DIGITS), wording)
    return text.replace(_THE_ID, dumps(asset_id))


def wordings_by_id(connection: Connection, ids: Collection[int]) -> dict[int, str]:
    return dict(connection.execute(select(wordings.c.id, wordings.c.text).where(wordings.c.id.in_(ids))).all())


class Archive:
    """For one transaction. What that adds is not remembered beyond it, as it may yet be rolled back."""

    def __init__(self, db: Database, connection: Connection) -> None:
        self.connection = connection
        self._known: dict[str, int] = db.cache.setdefault("wordings", {})
        self._added: dict[str, int] = {}

    def columns(self, body: str, asset_id: str) -> dict[str, Any]:
        wording, figures = shorten(body, asset_id)
        wording_id = self._known.get(wording) or self._added.get(wording) or self._find(wording)
        return {"body": "", "wording_id": wording_id, "figures": figures}

    def _find(self, wording: str) -> int:
        digest = hashlib.blake2b(wording.encode(), digest_size=16).hexdigest()
        if wording_id := self.connection.scalar(select(wordings.c.id).where(wordings.c.digest == digest).limit(1)):
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            self._known[wording] = wording_id
            return wording_id
        adding = insert(wordings).values(digest=digest, text=wording).returning(wordings.c.id)
        self._added[wording] = wording_id = self.connection.execute(adding).scalar_one()
        return wording_id
