"""Keeping our secrets out of what another server has said. It may echo them escaped, in part, or cut short."""

import html
import re
from collections.abc import Iterable
from itertools import groupby
from urllib.parse import unquote

_TELLING = 6  # Characters of a secret in a row.
_MOST_LAYERS = 3  # Of escaping, as for JSON within JSON within HTML.
_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|([\"'/\\]))")


def _unescaped(text: str) -> str:
    text = _ESCAPE.sub(lambda match: match[3] or chr(int(match[1] or match[2], 16)), text)
    return html.unescape(unquote(text)).encode(errors="replace").decode()


def _masked(text: str, pieces: set[str]) -> str:
    covered = set[int]()
    for length in {len(piece) for piece in pieces}:
        for start in range(len(text)):
            if text[start : start + length] in pieces:
                covered.update(range(start, start + length))
    runs = groupby(enumerate(text), lambda each: each[0] in covered)
    return "".join("(hidden)" if is_secret else "".join(each for _, each in run) for is_secret, run in runs)


def _layers(text: str) -> list[str]:
    layers = [text]
    for _ in range(_MOST_LAYERS):
        layers.append(_unescaped(layers[-1]))
    return layers


def hidden(text: str, secrets: Iterable[str]) -> str:
    """A text that has none of them stays as it is."""
    forms = {form for secret in secrets if secret for form in _layers(secret)}
    pieces = {form[start : start + _TELLING] for form in forms for start in range(max(len(form) - _TELLING, 0) + 1)}
    layers = _layers(text)
    return text if all(_masked(each, pieces) == each for each in layers) else _masked(layers[-1], pieces)
