"""Which addresses a webhook may reach. Pure, so that it can be tested without touching any of them."""

import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Self

from app.errors import Invalid

Address = IPv4Address | IPv6Address
_NAT64, _GLOBAL_IPV6 = IPv6Network("64:ff9b::/96"), IPv6Network("2000::/3")
# Some releases of Python count parts of these as global.
_SPECIAL = (IPv4Network("192.0.0.0/24"), IPv4Network("192.88.99.0/24"), IPv6Network("2001::/23"))


def _plain(address: Address) -> Address:
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


def is_public(address: Address) -> bool:
    address = _plain(address)
    if isinstance(address, IPv6Address):
        inner = IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else address.sixtofour
        if inner is not None:
            return is_public(inner)
        if address not in _GLOBAL_IPV6:
            return False
    return address.is_global and not address.is_multicast and not any(address in network for network in _SPECIAL)


def literal_address(host: str) -> Address | None:
    """The address that a host stands for without any look-up, in any spelling that a resolver accepts."""
    if host == "localhost" or host.endswith(".localhost"):
        return IPv4Address("127.0.0.1")
    try:
        return ip_address(host) if ":" in host else IPv4Address(socket.inet_aton(host))
    except (OSError, ValueError):
        return None


@dataclass(frozen=True)
class Allowed:
    """Public addresses, and what `REMNANT_WEBHOOK_ALLOW` adds."""

    hosts: frozenset[str]
    networks: tuple[IPv4Network | IPv6Network, ...]

    @classmethod
    def parse(cls, setting: str) -> Self:
        hosts = set()
        networks = []
        for entry in filter(None, (each.strip().lower() for each in setting.split(","))):
            try:
                networks.append(ip_network(entry.strip("[]"), strict=False))
            except ValueError:
                if any(mark in entry for mark in "/:* "):
                    raise Invalid(
                        "REMNANT_WEBHOOK_ALLOW takes hosts and networks, such as cmms.plant or 10.2.0.0/16, "
                        f"not {entry!r}"
                    ) from None
                hosts.add(entry.rstrip("."))
        return cls(frozenset(hosts), tuple(networks))

    def permits(self, host: str, address: Address) -> bool:
        is_listed = host.lower().rstrip(".") in self.hosts or any(
            _plain(address) in network for network in self.networks
        )
        return is_listed or is_public(address)
