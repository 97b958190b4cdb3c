"""The plant's mail server, as `REMNANT_SMTP_URL` describes it."""

import smtplib
import ssl
from contextlib import closing
from dataclasses import dataclass, field
from email.message import EmailMessage
from typing import Self
from urllib.parse import parse_qsl, unquote, urlsplit

from app.errors import Invalid
from app.notices.addresses import literal_address

TIMEOUT = 10.0  # Seconds, for each step of the exchange.
_PORTS = {"smtp": 25, "smtps": 465}
_CURE = (
    "REMNANT_SMTP_URL must look like smtp://user:password@host:587 or smtps://host, and takes only the options "
    "from, ca and tls=off"
)


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    starts_encrypted: bool
    user: str | None
    password: str = field(repr=False)
    sender: str
    tls: ssl.SSLContext | None

    @classmethod
    def parse(cls, setting: str) -> Self:
        try:
            url = urlsplit(setting)
            port = url.port or _PORTS[url.scheme]
        except (ValueError, KeyError):
            raise Invalid(_CURE) from None
        options = dict(parse_qsl(url.query.replace("+", "%2B")))
        is_plain = options.get("tls") == "off" and url.scheme == "smtp"
        if (
            not url.hostname
            or url.scheme not in _PORTS
            or options.keys() - {"from", "ca"} - ({"tls"} if is_plain else set())
        ):
            raise Invalid(_CURE)
        try:
            tls = None if is_plain else ssl.create_default_context(cafile=options.get("ca"))
        except OSError as error:
            raise Invalid(f"The file that REMNANT_SMTP_URL names as ca cannot be read: {error}") from None
        user = unquote(url.username) if url.username else None
        sender = options.get("from") or (user if user and "@" in user else f"remnant@{url.hostname}")
        return cls(url.hostname, port, url.scheme == "smtps", user, unquote(url.password or ""), sender, tls)

    def send(self, message: EmailMessage) -> list[str]:
        """Returns the recipients that were refused, if any was taken. Raises `OSError` if none was."""
        if self.starts_encrypted:
            client: smtplib.SMTP = smtplib.SMTP_SSL(self.host, self.port, timeout=TIMEOUT, context=self.tls)
        else:
            client = smtplib.SMTP(self.host, self.port, timeout=TIMEOUT)
        with closing(client):
            client.ehlo_or_helo_if_needed()
            if self.tls and not self.starts_encrypted:
                self._encrypt(client)
            if self.user:
                client.login(self.user, self.password)
            return list(client.send_message(message))

    def _encrypt(self, client: smtplib.SMTP) -> None:
        address = literal_address(self.host)
        if client.has_extn("starttls"):
            client.starttls(context=self.tls)
        elif self.user and not (address and address.is_loopback):
            raise smtplib.SMTPNotSupportedError(
                "The mail server offers no TLS, so the password was not sent. To send it all the same, add tls=off."
            )
