"""A proxy on loopback that lets each request through and loses chosen answers, also inside TLS."""

import select
import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import urlsplit

APPLICATION_DATA = 23
# The web listeners follow a handshake with one encrypted record of this size, which answers nothing.
SESSION_TICKETS_SIZE = 184


class LossyProxy(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, loses: Callable[[int], bool] = lambda _: False, spares_lists: bool = False) -> None:
        """`loses` is given the number of each answer, counted from 0. Lists are what comes without TLS."""
        super().__init__(("127.0.0.1", 0), Link)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.loses, self.spares_lists = loses, spares_lists
        self.answers = self.lost = 0
        self.lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def loses_next(self) -> bool:
        with self.lock:
            is_lost = self.loses(self.answers)
            self.answers += 1
            self.lost += is_lost
            return is_lost


class Link(socketserver.BaseRequestHandler):
    server: LossyProxy

    def handle(self) -> None:
        with suppress(OSError):
            head = b""
            while not head.endswith(b"\r\n\r\n"):
                head += read_exactly(self.request, 1)
            method, target, _ = head.decode().split(" ", 2)
            is_tunnel = method == "CONNECT"
            port = urlsplit(f"//{target}" if is_tunnel else target).port
            with socket.create_connection(("127.0.0.1", port or 80)) as host:
                for each in (self.request, host):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if is_tunnel:
                    self.request.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                else:
                    host.sendall(head)
                self.relay(host, is_tunnel)

    def relay(self, host: socket.socket, is_tunnel: bool) -> None:
        is_answer_due = not is_tunnel
        while True:
            ready = select.select([self.request, host], [], [])[0][0]
            data = read_record(ready) if is_tunnel else ready.recv(1 << 16)
            if not data:
                return
            if ready is self.request:
                is_answer_due |= is_tunnel and data[0] == APPLICATION_DATA
                host.sendall(data)
            elif is_tunnel and len(data) == SESSION_TICKETS_SIZE:
                self.request.sendall(data)
            elif is_answer_due and (is_tunnel or not self.server.spares_lists) and self.server.loses_next():
                return
            else:
                is_answer_due = False
                self.request.sendall(data)


def read_record(stream: socket.socket) -> bytes:
    head = read_exactly(stream, 5)
    return head + read_exactly(stream, int.from_bytes(head[3:]))


def read_exactly(stream: socket.socket, count: int) -> bytes:
    data = stream.recv(count, socket.MSG_WAITALL)
    if len(data) < count:
        raise ConnectionResetError
    return data
