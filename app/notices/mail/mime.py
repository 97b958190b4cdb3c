"""An e-mail as it goes over the wire."""

from collections.abc import Sequence
from datetime import datetime
from email import policy
from email.header import Header
from email.message import EmailMessage
from email.utils import format_datetime

# The library decodes any `=?…?=` in a header that it is given, line breaks and all. So users' text goes in raw.
_POLICY = policy.SMTP.clone(refold_source="none")


def _as_text(subject: str) -> str:
    is_plain = subject.isascii() and subject.isprintable() and "=?" not in subject
    return Header(subject, "us-ascii" if is_plain else "utf-8", header_name="Subject").encode()


def message_bytes(
    email_id: str, sender: str, to: Sequence[str], subject: str, body: str, written_at: datetime
) -> bytes:
    message = EmailMessage(_POLICY)
    message["From"] = sender
    message.set_raw("To", ",\n ".join(to))
    message.set_raw("Subject", _as_text(subject))
    message["Date"] = format_datetime(written_at)
    message["Message-ID"] = f"<{email_id}@remnant>"  # The same on every attempt, so that a repeat is known.
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(body, cte="quoted-printable")
    return message.as_bytes()
