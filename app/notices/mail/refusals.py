"""What a mail server's refusal says about trying again."""

import re
from typing import NamedTuple, Self

_LONGEST = 500
_ENHANCED = re.compile(r"\b5\.\d{1,3}\.\d{1,3}\b")
# By RFC 3463: no such mailbox or domain, bad syntax, moved, or a domain that takes no mail.
_NO_SUCH_RECIPIENT = {"5.1.1", "5.1.2", "5.1.3", "5.1.6", "5.1.10"}
_UNKNOWN = re.compile(r"no such|unknown|not exist|not found|invalid (recipient|address|mailbox)|unroute?able")
_OUR_SIDE = re.compile(r"relay|sender|auth|quota|limit|client|host")


class Refusal(NamedTuple):
    code: int
    said: str
    is_lasting: bool
    """Only an address that does not exist is. A quota passes, and a permission or a relay's rule can be mended."""

    @classmethod
    def of(cls, code: int, text: bytes | str, *, is_of_a_recipient: bool = False) -> Self:
        words = text.decode(errors="replace") if isinstance(text, bytes) else text
        words = " ".join(words.replace("\0", "").split())[:_LONGEST]
        if enhanced := _ENHANCED.search(words):
            is_unknown = enhanced[0] in _NO_SUCH_RECIPIENT
        else:
            is_unknown = bool(_UNKNOWN.search(words.lower())) and not _OUR_SIDE.search(words.lower())
        return cls(code, f"{code} {words}", is_of_a_recipient and code >= 500 and is_unknown)
