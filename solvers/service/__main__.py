"""The service as the controller's child: ``python -m solvers.service FD``.

FD is a listening socket. Standard input is a pipe that the controller holds open, so the service ends with
the controller, however that ends.
"""

import os
import socket
import sys
import threading

from solvers.service.server import serve


def _exit_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    serve(socket.socket(fileno=int(sys.argv[1])))
