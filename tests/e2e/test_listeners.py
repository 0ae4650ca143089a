"""Connections: how long they are kept, who may name their client, and a TLS key in an HSM that hangs."""

import fcntl
import socket
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from support import run, run_json, wait_until

from harness.server import Server, exchange, faketime_library, retrieval_request

HANDSHAKE_THREADS = 16


def test_an_idle_connection_outlasts_a_balancers_60_seconds():
    speed = 30
    server = Server.demo(Path("demo"))
    server.environment = {"LD_PRELOAD": faketime_library(), "FAKETIME": f"+0 x{speed}"}
    with server, socket.create_connection(("127.0.0.1", server.ports["admin"]), timeout=60) as connection:
        started = time.monotonic()
        connection.sendall(b"GET /health/live HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b" 200 " in connection.makefile("rb").read()
        # A slow machine can only make this longer.
        assert (time.monotonic() - started) * speed > 65


def test_an_idle_connection_does_not_hold_up_a_stop(server):
    connection = server.connect(server.issuer_url)
    connection.request("GET", "/oidc/jwks")
    connection.getresponse().read()
    server.process.terminate()
    # Only a server that closes it of its own accord sends TLS's closing alert.
    connection.sock.suppress_ragged_eofs = False
    assert connection.sock.recv(1) == b""


def test_a_stranger_cannot_use_the_proxy_protocol():
    server = Server.demo(Path("demo"))
    server.settings |= {"READERS__PROXIES": '["127.0.0.2/32"]', "READERS__PROXY_PROTOCOL": "true"}

    def handshake(source):
        with socket.create_connection(("127.0.0.1", server.ports["issuer"]), 60, (source, 0)) as connection:
            connection.sendall(b"PROXY TCP4 192.0.2.1 127.0.0.1 5 443\r\n")
            ssl.create_default_context(cafile=server.root).wrap_socket(connection, server_hostname="localhost").close()

    with server:
        handshake("127.0.0.2")
        with pytest.raises(OSError):
            handshake("127.0.0.1")


def test_format_1_is_warned_of_and_a_newer_format_is_refused():
    server = Server.demo(Path("demo"))
    written = server.config.read_text()

    def warnings():
        findings = run_json(f"mdoc-server check --config {server.config}")["findings"]
        return [each["subject"] for each in findings if each["level"] == "warning"]

    assert "\nformat = 2\n" in written and "readers.certificate_header" not in warnings()
    server.config.write_text(written.replace("format = 2", "format = 1"))
    assert "readers.certificate_header" in warnings()
    with server:
        assert "readers.certificate_header" in server.log_file.read_text()
    server.config.write_text(written.replace("format = 2", "format = 3"))
    assert "format 3 needs a newer release" in run(f"mdoc-server check --config {server.config}", code=2)


def threads(server, name):
    names = []
    for file in Path(f"/proc/{server.process.pid}/task").glob("*/comm"):
        with suppress(OSError):
            names.append(file.read_text().strip())
    return names.count(name)


def test_a_hung_hsm_holds_up_only_the_handshakes_that_need_it(hsm):
    server = Server.demo(Path("demo"))
    run("softhsm2-util --import demo/tls.key --token ca --label tls --id 01 --pin 123456")
    server.settings |= {"ISSUER__TLS__KEY": hsm("tls"), "ISSUER__TLS__PASSPHRASE_FILE": str(Path("pin").resolve())}
    with server, ThreadPoolExecutor(2 * HANDSHAKE_THREADS) as clients, ExitStack() as stack:
        established = [server.connect(server.issuer_url) for _ in range(4)]
        for connection in established:
            connection.request("GET", "/oidc/jwks")
            connection.getresponse().read()
        # SoftHSM locks the files of its token to sign, and so waits for as long as we hold them.
        for file in Path("tokens").glob("*/*"):
            fcntl.lockf(stack.enter_context(file.open("r+b")), fcntl.LOCK_EX)
        for _ in range(2 * HANDSHAKE_THREADS):
            clients.submit(server.connect(server.issuer_url).connect)
        wait_until(lambda: threads(server, "tls-handshake") >= HANDSHAKE_THREADS)
        for connection in established:
            request = retrieval_request(server.token(), "age_over_18")
            assert exchange(connection, "POST", "/identity", request, {})[0] == 200
        wait_until(lambda: threads(server, "tls-handshake") == HANDSHAKE_THREADS)
        assert server.stop() == 0


def test_scripts_of_any_site_may_read_the_public_keys(server):
    for url, path in [
        (server.issuer_url, "/.well-known/openid-configuration"),
        (server.issuer_url, "/oidc/jwks"),
        (server.repository_url, "/.well-known/jwks.json"),
    ]:
        for method, status in [("OPTIONS", 204), ("GET", 200)]:
            connection = server.connect(url)
            connection.request(method, path, headers={"Origin": "https://example.com"})
            answer = connection.getresponse()
            assert (answer.status, answer.headers["Access-Control-Allow-Origin"]) == (status, "*"), path
            connection.close()
