"""One POST to a receiver, past the address guard: directly, or through the plant's proxy."""

import asyncio
import socket
import ssl
from functools import cache
from ipaddress import ip_address
from typing import NamedTuple

import httpx2

from app.notices.addresses import Allowed, literal_address
from app.settings import Settings

_SHOWN_BYTES = 2000
_trust = cache(ssl.create_default_context)


class Refused(Exception):
    pass


class Reply(NamedTuple):
    status_code: int
    retry_after: str
    text: str | None


async def _reply(answer: httpx2.Response, wants_text: bool) -> Reply:
    """The body is read only for a test, and then just its start, as it came: unpacked, it could be of any size."""
    start = await anext(answer.aiter_raw(_SHOWN_BYTES), b"") if wants_text else None
    text = None if start is None else start.decode(errors="replace")
    return Reply(answer.status_code, answer.headers.get("retry-after", ""), text)


async def post(
    url: httpx2.URL, headers: dict[str, str], payload: str, settings: Settings, *, wants_text: bool = False
) -> Reply:
    allowed = Allowed.parse(settings.webhook_allow)
    host = url.raw_host.decode().lower().rstrip(".")
    nearby = {each.strip().lower() for each in settings.webhook_no_proxy.split(",")}
    if settings.webhook_proxy is None or host in nearby:
        return await _directly(url, headers, payload, allowed, wants_text)

    # The proxy looks the name up, out of the guard's sight. So it is given only names that the plant has listed.
    address = literal_address(host)
    if not (host in allowed.hosts if address is None else allowed.permits(host, address)):
        raise Refused(f"to let webhooks reach {host} through the proxy, add it to REMNANT_WEBHOOK_ALLOW")
    client = httpx2.AsyncClient(proxy=settings.webhook_proxy, verify=_trust(), trust_env=False, timeout=None)
    async with client, client.stream("POST", url, content=payload, headers=headers) as answer:
        return await _reply(answer, wants_text)


async def _directly(
    url: httpx2.URL, headers: dict[str, str], payload: str, allowed: Allowed, wants_text: bool
) -> Reply:
    """Connect to the very address that was checked, so that a second look-up cannot swap it."""
    host = url.raw_host.decode()
    resolved = await asyncio.get_running_loop().getaddrinfo(host, None, type=socket.SOCK_STREAM)
    addresses = [
        each
        for each in dict.fromkeys(str(entry[4][0]) for entry in resolved)
        if allowed.permits(host, ip_address(each))
    ]
    if not addresses:
        raise Refused(f"{host} is not a public address; to let webhooks reach it, add it to REMNANT_WEBHOOK_ALLOW")
    headers = headers | {"host": url.netloc.decode()}
    async with httpx2.AsyncClient(verify=_trust(), trust_env=False, follow_redirects=False, timeout=None) as client:
        while True:
            target = url.copy_with(host=addresses.pop(0))
            try:
                async with client.stream(
                    "POST", target, content=payload, headers=headers, extensions={"sni_hostname": host}
                ) as answer:
                    return await _reply(answer, wants_text)
            except httpx2.ConnectError:
                if not addresses:
                    raise
