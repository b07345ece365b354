"""Makes Ryu's TLS options work for more than one switch.

Ryu 4.34 takes the key and certificate out of its arguments when the first switch connects, so every later
one fails. This server builds the TLS context once.
"""

import logging
import ssl
from collections.abc import Callable
from typing import Any

from ryu.controller import controller
from ryu.lib import hub

from topologies.errors import InputError

_HANDSHAKE_TIMEOUT_S = 10

log = logging.getLogger("flowloom")


def use_one_tls_context(conf: Any) -> None:
    """Call before Ryu starts to listen. With ``--ca-certs``, a switch must show a certificate too."""
    if not (conf.ctl_privkey and conf.ctl_cert):
        return
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(conf.ctl_cert, conf.ctl_privkey)
        if conf.ca_certs:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(conf.ca_certs)
    except OSError as error:
        files = ", ".join(filter(None, (conf.ctl_cert, conf.ctl_privkey, conf.ca_certs)))
        raise InputError(f"cannot set up TLS from {files}: {error.strerror or error}") from None

    def tls_server(address: Any, handle: Callable[[Any, Any], None], **_: object) -> Any:
        def shake_hands(connection: Any, peer: Any) -> None:
            try:
                with hub.Timeout(_HANDSHAKE_TIMEOUT_S, TimeoutError("timed out")):
                    secured = context.wrap_socket(connection, server_side=True)
            except OSError as error:
                connection.close()
                log.warning("refused the switch at %s: its TLS handshake failed: %s", peer[0], error)
            else:
                handle(secured, peer)

        return hub.StreamServer(address, shake_hands)

    controller.StreamServer = tls_server
