"""A real SMTP server on loopback."""

import asyncio
import ssl
import subprocess
from email import message_from_bytes, policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.services import free_port, program

USER, PASSWORD = "remnant", "p@ss/word"


class MailBox:
    """With a `folder` for its certificate, it insists on TLS and a login."""

    def __init__(self, folder=None):
        self.port, self.messages, self.controller, self.options = free_port(), [], None, {}
        self.url = f"smtp://127.0.0.1:{self.port}"
        self.logins = [(USER.encode(), PASSWORD.encode())]
        self.refusals = {"nobody@plant.example": "550 No such user"}
        """By address, or under `DATA`."""
        self.taken, self.meanwhile = "250 OK", lambda: None
        """The answer to a message that has been kept, and what happens before it is given."""
        self.envelopes, self.quits, self.pause, self.token = [], 0, 0, None
        if folder:
            key, self.certificate = folder / "mail.key", folder / "mail.pem"
            command = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=mail"]
            command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", self.certificate]
            subprocess.run(command, check=True, capture_output=True)
            context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            context.load_cert_chain(self.certificate, key)
            self.options = {"tls_context": context, "require_starttls": True, "auth_required": True}
            self.options["authenticator"] = lambda *given: AuthResult(
                success=tuple(given[-1]) in self.logins, handled=False
            )
            self.url = f"smtp://{USER}:p%40ss%2Fword@127.0.0.1:{self.port}?ca={self.certificate}"

    async def handle_RCPT(self, server, session, envelope, address, options):
        envelope.errors = getattr(envelope, "errors", 0) + (address in self.refusals)
        if envelope.errors > 2:
            return "421 4.7.0 Too many errors"
        if address in self.refusals:
            return self.refusals[address]
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if "DATA" in self.refusals:
            return self.refusals["DATA"]
        self.envelopes.append(envelope.rcpt_tos)
        self.messages.append(message_from_bytes(envelope.content, policy=policy.default))
        self.meanwhile()
        await asyncio.sleep(self.pause)
        return self.taken

    async def handle_QUIT(self, *_):
        self.quits += 1
        return "221 Bye"

    async def auth_XOAUTH2(self, server, arguments):
        """A bad token gets one more challenge before the refusal, as from Gmail."""
        said = await server.challenge_auth("")
        if said == f"user=remnant@plant.example\x01auth=Bearer {self.token}\x01\x01".encode():
            return AuthResult(success=True)
        await server.challenge_auth('{"status":"401"}')
        return AuthResult(success=False, handled=False, message=f"535 5.7.3 No good: {said.decode()!r}")

    def start(self):
        self.controller = Controller(self, hostname="127.0.0.1", port=self.port, **self.options)
        self.controller.start()
        return self

    def stop(self):
        if self.controller:
            self.controller.stop()
        self.controller = None
