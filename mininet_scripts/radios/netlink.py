"""Gives a kernel driver a command over generic netlink."""

import os
import socket
import struct
from collections.abc import Mapping

# From linux/netlink.h and linux/genetlink.h.
_NETLINK_GENERIC = 16
_REQUEST, _ACKNOWLEDGE = 1, 4
_ERROR, _CONTROL_FAMILY = 2, 16
_GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 3, 1, 2
_HEADER, _COMMAND, _ATTRIBUTE = struct.Struct("=IHHII"), struct.Struct("=BBxx"), struct.Struct("=HH")


def send(family_name: str, command: int, fields: Mapping[int, bytes]) -> None:
    """The driver's refusal is an OSError."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_GENERIC) as kernel:
        name = {_FAMILY_NAME: family_name.encode() + b"\0"}
        found = _call(kernel, _CONTROL_FAMILY, _GET_FAMILY, name, _REQUEST)
        (family,) = struct.unpack("=H", _attributes(found)[_FAMILY_ID])
        _call(kernel, family, command, fields, _REQUEST | _ACKNOWLEDGE)


def _call(kernel: socket.socket, family: int, command: int, fields: Mapping[int, bytes], flags: int) -> bytes:
    body = _COMMAND.pack(command, 1)
    for kind, value in fields.items():
        body += _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)
    kernel.send(_HEADER.pack(_HEADER.size + len(body), family, flags, 0, 0) + body)
    answer = kernel.recv(2**16)
    if _HEADER.unpack_from(answer)[1] == _ERROR:
        (status,) = struct.unpack_from("=i", answer, _HEADER.size)
        if status < 0:
            raise OSError(-status, os.strerror(-status))
    return answer[_HEADER.size + _COMMAND.size :]


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        found[kind] = data[_ATTRIBUTE.size : length]
        data = data[length + -length % 4 :]
    return found
