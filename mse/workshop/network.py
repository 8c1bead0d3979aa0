"""Where the workshop listens: on loopback, and with --share on the room's network too."""

import ipaddress
import re
import secrets
import socket
from contextlib import suppress
from dataclasses import dataclass

import psutil

from mse.errors import InputError, os_reason
from mse.messages import tr
from mse.workshop import limits
from mse.workshop.records import Records

LOOPBACK = "127.0.0.1"
#: The first part of a link's path. Its token is the second.
FACILITATOR, PARTICIPANT = "lead", "join"
#: Interfaces of virtual machines and tunnels, which no phone is on.
_VIRTUAL = re.compile(r"docker|br-|bridge|veth|vir|vbox|vmware|vmnet|tun|tap|wg|vpn|wsl", re.I)
_WIRELESS = re.compile(r"wl|wi-?fi|inal|en0", re.I)


@dataclass(frozen=True)
class Links:
    #: That of the participants' link.
    address: str
    port: int
    is_shared: bool
    tokens: dict[str, str]

    @property
    def facilitator(self) -> str:
        return f"http://{LOOPBACK}:{self.port}/{FACILITATOR}/{self.tokens[FACILITATOR]}/"

    @property
    def participants(self) -> str:
        return f"http://{self.address}:{self.port}/{PARTICIPANT}/{self.tokens[PARTICIPANT]}/"

    @property
    def hosts(self) -> set[str]:
        """What a request's Host may be."""
        names = {LOOPBACK, "localhost", self.address}
        return {f"{name}:{self.port}" for name in names} | (names if self.port == 80 else set())


def local_addresses() -> list[str]:
    """This computer's on private networks, likeliest first. Nothing is sent to find them."""
    up = {name for name, status in psutil.net_if_stats().items() if status.isup}
    found = [
        (bool(_VIRTUAL.search(name)), not _WIRELESS.match(name), each.address)
        for name, addresses in psutil.net_if_addrs().items()
        for each in addresses
        if name in up and each.family == socket.AF_INET and _is_of_a_room(each.address)
    ]
    return [address for *_, address in sorted(found)]


def _is_of_a_room(text: str) -> bool:
    address = ipaddress.IPv4Address(text)
    return address.is_private and not (address.is_loopback or address.is_link_local)


def room_address(share: bool, stated: str | None) -> str:
    if not share:
        if stated is not None:
            raise InputError(tr("--address needs --share."))
        return LOOPBACK
    if stated is None:
        for address in local_addresses():
            return address
        raise InputError(
            tr(
                "--share: this computer is on no private network. Join the room's Wi-Fi or a "
                "phone's hotspot, or give its address with --address."
            )
        )
    with suppress(ValueError):
        if not ipaddress.IPv4Address(stated).is_unspecified:
            return stated
    raise InputError(
        tr("--address: '{text}' should be this computer's, as in 192.168.1.20.", text=stated)
    )


def open_doors(
    address: str, port: int | None, share: bool, records: Records
) -> tuple[list[socket.socket], Links]:
    """A restart has the same port and tokens, so that every link goes on working."""
    if port is not None and not 0 <= port < 2**16:
        raise InputError(tr("--port: should be from 0 to 65535, not {port}.", port=str(port)))
    try:
        try:
            doors = _listening(address, int(records.setting("port") or 0) if port is None else port)
        except OSError:
            if port is not None:
                raise
            doors = _listening(address, 0)
    except OSError as error:
        raise InputError(
            tr(
                "Cannot listen at {place} ({reason}). Give another --port or --address.",
                place=f"{address}:{port}" if port else address,
                reason=os_reason(error),
            )
        ) from None
    port = doors[0].getsockname()[1]
    records.set("port", str(port))
    roles = (FACILITATOR, PARTICIPANT)
    tokens = {role: records.first(role, secrets.token_urlsafe(16)) for role in roles}
    return doors, Links(address, port, share, tokens)


def _listening(address: str, port: int) -> list[socket.socket]:
    doors: list[socket.socket] = []
    try:
        for host in dict.fromkeys((LOOPBACK, address)):
            doors.append(socket.create_server((host, port), backlog=limits.CONNECTIONS))
            # Or else each small answer would wait some 40 ms to be sent.
            doors[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            port = doors[0].getsockname()[1]
    except OSError:
        for door in doors:
            door.close()
        raise
    return doors
