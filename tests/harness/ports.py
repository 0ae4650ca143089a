"""Loopback ports that stay free while their server is not running."""

import socket
from collections import deque

# Far more than one test uses, and far fewer than a process may have open.
MAX_RESERVED = 200
_reserved: deque[socket.socket] = deque()


def free_port() -> int:
    return reserve(0)


def reserve(port: int) -> int:
    """Linux gives a bound port to nobody who asks for any port. A server that names it can still listen there."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", port))
    _reserved.append(holder)
    if len(_reserved) > MAX_RESERVED:
        _reserved.popleft().close()
    return int(holder.getsockname()[1])
