"""Mends Mininet's ``iperf`` for iperf 2.1.

Mininet waits for the server to report two rates, the first for its own probe of the port. Since 2.1 the
server reports none for a connection without data, and Mininet waits for ever.
"""

from functools import cache, wraps
from select import select
from typing import Any

from mininet.net import Mininet

_QUIET_S = 1.5


@cache
def mend_iperf() -> None:
    original = Mininet.iperf

    @wraps(original)
    def iperf(net: Any, hosts: Any = None, *args: Any, **kwargs: Any) -> Any:
        server = (hosts or net.hosts)[-1]
        monitor = server.monitor

        def impatient(timeoutms: int | None = None, **options: Any) -> Any:
            """Only the wait for reports has a timeout, which Mininet ignores. Silence now counts as one."""
            is_quiet = timeoutms is not None and not select([server.stdout], [], [], _QUIET_S)[0]
            return "\n/sec\n" if is_quiet else monitor(**options)

        server.monitor = impatient
        try:
            return original(net, hosts, *args, **kwargs)
        finally:
            del server.monitor

    Mininet.iperf = iperf
