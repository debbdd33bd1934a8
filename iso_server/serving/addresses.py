"""The addresses that a HOST:PORT stands for, and whether they are free.

gRPC is content if it can bind any one address of a name, so left to itself a second ISO would
take `localhost` over IPv6 beside one that has it over IPv4.
"""

import errno
import os
import socket

from mechanisms.errors import InputError

_EVERY_INTERFACE = ("0.0.0.0", "::")


def joined(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parted(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not (host and port.isascii() and port.isdigit() and int(port) < 2**16):
        raise InputError(f"{address!r} is not HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400")
    return host.strip("[]"), int(port)


def is_wildcard(host: str) -> bool:
    return host in _EVERY_INTERFACE


def free_hosts(address: str) -> list[str]:
    """The numeric hosts to bind. Raises InputError if the port is taken on any of them."""
    host, port = parted(address)
    try:
        free = [numeric for numeric in _resolved(host) if _is_ours(numeric, port)]
    except (OSError, UnicodeError) as error:
        in_use = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "the port is in use" if in_use else getattr(error, "strerror", error)
        raise InputError(f"cannot listen on {address}: {cause}") from error
    if not free:
        raise InputError(f"cannot listen on {address}: the host is not this one")
    # Given either wildcard, gRPC takes both.
    return [host] if is_wildcard(host) else free


def _resolved(host: str) -> list[str]:
    if is_wildcard(host):
        return list(_EVERY_INTERFACE)
    if host.lower() == "localhost":
        # As a client's gRPC has it, whatever the hosts file says.
        return ["127.0.0.1", "::1"]
    found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(place[0]) for *_, place in found))


def _is_ours(host: str, port: int) -> bool:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            if os.name == "posix":
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
    except OSError as error:
        if error.errno in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
            return False
        raise
    return True
