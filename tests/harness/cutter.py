"""A proxy to PostgreSQL that loses answers: the commit has happened, and its sender is not told."""

import random
import select
import socket
import socketserver
import threading
from contextlib import suppress

# CommandComplete and ReadyForQuery of a COMMIT, or the end of any other statement outside a transaction.
COMMITTED = b"Z\0\0\0\x05I"


class Cutter(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, target: int) -> None:
        super().__init__(("127.0.0.1", 0), Relay)
        self.target, self.chance, self.cuts = target, 0.0, 0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class Relay(socketserver.BaseRequestHandler):
    server: Cutter

    def handle(self) -> None:
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as database:
            other = {self.request: database, database: self.request}
            for each in other:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while True:
                for ready in select.select(list(other), [], [])[0]:
                    data = ready.recv(65536)
                    if not data:
                        return
                    if ready is database and data.endswith(COMMITTED) and random.random() < self.server.chance:
                        self.server.cuts += 1
                        return
                    other[ready].sendall(data)
