"""The broker's address, read once for Celery and for the Redis client, so that both trust the same certificates."""

import ssl
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode, urlsplit

from app.errors import Invalid

CURE = (
    "The broker's certificate is checked. For a private CA, add ?ssl_ca_certs=/path/to/ca.pem to REMNANT_BROKER_URL. "
    "To do without the check, add ?ssl_cert_reqs=none."
)
_CHECKS = {"none": ssl.CERT_NONE, "optional": ssl.CERT_OPTIONAL, "required": ssl.CERT_REQUIRED}
_FILES = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")


class Broker(NamedTuple):
    url: str
    """Without its TLS options."""
    tls: dict[str, Any]


def read_broker(url: str) -> Broker:
    """`ssl_cert_reqs` may be spelt as redis-py does, `required`, or as kombu does, `CERT_REQUIRED`."""
    parts = urlsplit(url)
    if parts.scheme != "rediss":
        return Broker(url, {})
    query = dict(parse_qsl(parts.query))
    check = _CHECKS.get(query.pop("ssl_cert_reqs", "required").lower().removeprefix("cert_"))
    if check is None:
        raise Invalid("In REMNANT_BROKER_URL, ssl_cert_reqs must be required, optional or none")
    wants_name = query.pop("ssl_check_hostname", "true").lower() not in ("false", "no", "0")
    tls = {"ssl_cert_reqs": check, "ssl_check_hostname": wants_name and check != ssl.CERT_NONE}
    files = {name: query.pop(name) for name in _FILES if name in query}
    return Broker(parts._replace(query=urlencode(query)).geturl(), tls | files)


def explained(error: Exception) -> str:
    return f"{error} {CURE}" if "CERTIFICATE_VERIFY_FAILED" in str(error) else str(error)
