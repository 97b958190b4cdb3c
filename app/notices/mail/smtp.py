"""The plant's mail server, as `REMNANT_SMTP_URL` describes it, and one exchange with it by RFC 5321."""

import base64
import smtplib
import ssl
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from email.utils import parseaddr
from typing import Self
from urllib.parse import parse_qsl, unquote, urlsplit

from app.errors import Invalid
from app.notices.addresses import literal_address
from app.notices.hiding import hidden
from app.notices.mail.oauth import Tokens
from app.notices.mail.refusals import Refusal
from app.settings import Settings

# Seconds. The first two are those of RFC 5321, 4.5.3.2.
_FOR_A_STEP = 300.0
_AFTER_THE_DATA = 600.0  # A relay may scan the message first. Hanging up on it would have it delivered twice.
_TO_CONNECT = 20.0
_TO_QUIT = 5.0
_CLOSING = 421
_PORTS = {"smtp": 25, "smtps": 465}
_CURE = (
    "REMNANT_SMTP_URL must look like smtp://user:password@host:587 or smtps://host, and takes only the options "
    "from, ca and tls=off"
)


def _encoded(text: str) -> str:
    return base64.b64encode(text.encode(errors="surrogateescape")).decode()


def _wait_up_to(client: smtplib.SMTP, seconds: float) -> None:
    if client.sock:
        client.sock.settimeout(seconds)


def _authenticate(client: smtplib.SMTP, mechanism: str, *answers: str) -> None:
    """smtplib's own takes only ASCII, and has no XOAUTH2. That answers a bad token with one more challenge."""
    code, said = client.docmd("AUTH", mechanism)
    for answer in (*answers, ""):
        if code == 334:
            code, said = client.docmd(_encoded(answer))
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, said)


class _HungUp(Exception):
    def __init__(self, refused: dict[str, Refusal]) -> None:
        self.refused = refused


def _is_taken(code: int) -> bool:
    return code // 100 == 2


def _offer(client: smtplib.SMTP, to: Sequence[str]) -> dict[str, Refusal]:
    """Name the recipients, and return those that are refused."""
    refused: dict[str, Refusal] = {}
    try:
        for address in to:
            code, said = client.rcpt(address)
            if code == _CLOSING:
                raise smtplib.SMTPResponseException(code, said)
            if not _is_taken(code):
                refused[address] = Refusal.of(code, said, is_of_a_recipient=True)
    except OSError:
        if refused:
            raise _HungUp(refused) from None
        raise
    return refused


@dataclass(frozen=True)
class MailServer:
    host: str
    port: int
    starts_encrypted: bool
    user: str | None
    password: str = field(repr=False)
    sender: str
    tls: ssl.SSLContext | None
    tokens: Tokens | None = None
    """In place of the password."""

    @classmethod
    def of(cls, settings: Settings) -> Self | None:
        return cls.parse(settings.smtp_url, Tokens.of(settings)) if settings.smtp_url else None

    @classmethod
    def parse(cls, setting: str, tokens: Tokens | None = None) -> Self:
        try:
            url = urlsplit(setting)
            port = url.port or _PORTS[url.scheme]
        except (ValueError, KeyError):
            raise Invalid(_CURE) from None
        options = dict(parse_qsl(url.query.replace("+", "%2B")))
        is_plain = options.get("tls") == "off" and url.scheme == "smtp"
        unknown = options.keys() - {"from", "ca"} - ({"tls"} if is_plain else set())
        # A bare / or # in a password would make its start the host, which errors show.
        if not url.hostname or url.scheme not in _PORTS or unknown or "@" in url.path + url.fragment:
            raise Invalid(f"{_CURE}. Percent-encode any @ : / ? # or $ in the login")
        try:
            tls = None if is_plain else ssl.create_default_context(cafile=options.get("ca"))
        except OSError as error:
            raise Invalid(f"The file that REMNANT_SMTP_URL names as ca cannot be read: {error}") from None
        user = unquote(url.username) if url.username else None
        if tokens and not user:
            raise Invalid("With OAuth, REMNANT_SMTP_URL must name the mailbox: smtp://remnant%40plant.example@host:587")
        sender = options.get("from") or (user if user and "@" in user else f"remnant@{url.hostname}")
        if not parseaddr(sender)[1].isascii() or not sender.isprintable():
            raise Invalid("The sender in REMNANT_SMTP_URL must be an address in ASCII. Set the option from.")
        password = unquote(url.password or "", errors="surrogateescape")
        return cls(url.hostname, port, url.scheme == "smtps", user, password, sender, tls, tokens)

    def send(self, message: bytes, to: Sequence[str], patience: float = _AFTER_THE_DATA) -> dict[str, Refusal]:
        """Returns why each of those who did not get it was refused. Raises `OSError` if the server cannot be used."""
        token = self.tokens.current() if self.tokens else None
        try:
            with self._connected(min(patience, _FOR_A_STEP)) as client:
                if self.user:
                    self._log_in(client, self.user, token)
                return self._transact(client, message, to, patience)
        except _HungUp as error:  # As a relay does after too many bad addresses. The others get it without those.
            rest = [each for each in to if each not in error.refused]
            return error.refused | (self.send(message, rest, patience) if rest else {})
        except UnicodeError:
            raise OSError("The host in REMNANT_SMTP_URL is no name that can be looked up.") from None
        except smtplib.SMTPResponseException as error:
            if self.tokens:
                self.tokens.forget()  # A token does not have the permissions that were granted after it.
            said = Refusal.of(error.smtp_code, error.smtp_error).said
            secret = token or self.password
            secrets = [secret, *(_encoded(" " * shift + secret) for shift in range(3))]  # Base64 has three alignments.
            raise OSError(f"The mail server answered {hidden(said, secrets)}") from None

    @contextmanager
    def _connected(self, patience: float) -> Iterator[smtplib.SMTP]:
        class Client(smtplib.SMTP_SSL if self.starts_encrypted else smtplib.SMTP):  # type: ignore[misc]
            def _get_socket(self, host: str, port: int, timeout: float) -> object:
                """A greeting may be held back on purpose, so only the connecting is brief."""
                connection = super()._get_socket(host, port, _TO_CONNECT)
                connection.settimeout(timeout)
                return connection

        options = {"context": self.tls} if self.starts_encrypted else {}
        with closing(Client(self.host, self.port, timeout=patience, **options)) as client:
            try:
                client.ehlo_or_helo_if_needed()
                if self.tls and not self.starts_encrypted:
                    self._encrypt(client)
                yield client
            finally:
                with suppress(OSError):  # Whatever it answers, what it has taken is sent.
                    _wait_up_to(client, _TO_QUIT)
                    client.quit()

    def _encrypt(self, client: smtplib.SMTP) -> None:
        address = literal_address(self.host)
        if client.has_extn("starttls"):
            client.starttls(context=self.tls)
            client.ehlo_or_helo_if_needed()
        elif self.user and not (address and address.is_loopback):
            raise smtplib.SMTPNotSupportedError(
                "The mail server offers no TLS, so the password was not sent. To send it all the same, add tls=off."
            )

    def _log_in(self, client: smtplib.SMTP, user: str, token: str | None) -> None:
        if token:
            _authenticate(client, "XOAUTH2", f"user={user}\1auth=Bearer {token}\1\1")
        elif (user + self.password).isascii():
            client.login(user, self.password)
        elif "PLAIN" in client.esmtp_features.get("auth", "").upper().split():
            _authenticate(client, "PLAIN", f"\0{user}\0{self.password}")
        else:
            _authenticate(client, "LOGIN", user, self.password)

    def _transact(self, client: smtplib.SMTP, message: bytes, to: Sequence[str], patience: float) -> dict[str, Refusal]:
        code, said = client.mail(parseaddr(self.sender)[1])
        if not _is_taken(code):
            raise smtplib.SMTPSenderRefused(code, said, self.sender)
        refused = _offer(client, to)
        if refused.keys() >= set(to):
            return refused
        _wait_up_to(client, patience)
        try:
            code, said = client.data(message)
        except smtplib.SMTPDataError as error:
            return dict.fromkeys(to, Refusal.of(error.smtp_code, error.smtp_error)) | refused
        return refused if _is_taken(code) else dict.fromkeys(to, Refusal.of(code, said)) | refused
