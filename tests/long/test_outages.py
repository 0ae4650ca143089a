"""When something that the server needs fails, it refuses quickly and clearly, and recovers with no restart."""

import asyncio
import json
import os
import socket
import sqlite3
import ssl
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from support import wait_until

from harness.device import Device
from harness.hsm import MODULE, move_signer_to_hsm
from harness.postgres import Postgres
from harness.server import Server, faketime_library, licence, retrieval_request
from harness.workload import Workload


def is_ready(server):
    return server.admin("GET", "/health/ready")[0] == 200


def refusal(server, token, within=3):
    started = time.monotonic()
    status, problem = server.retrieve(token)
    assert status == 503 and time.monotonic() - started < within, problem
    return problem["detail"]


@pytest.fixture
def small_disk():
    as_root = [] if os.geteuid() == 0 else ["sudo"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*as_root, "mount", "-t", "tmpfs", "-o", "size=160m,mode=1777", "tmpfs", folder], check=True)
        yield folder
        subprocess.run([*as_root, "umount", folder], check=True)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_full_disk(small_disk, kind, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", small_disk)
    with ExitStack() as stack:
        postgres = stack.enter_context(Postgres()) if kind == "postgres" else None
        # Its log is on that disk too.
        server = stack.enter_context(
            Server.demo(f"{small_disk}/demo", *(["--database", postgres.new_database()] if postgres else []))
        )
        tokens, portrait = server.tokens(count=1000), b"\xff\xd8\xff\xe0" + os.urandom(100_000) + b"\xff\xd9"
        with Workload([server], pause=0.05) as load:
            time.sleep(2)
            with suppress(OSError), open(f"{small_disk}/ballast", "wb", buffering=0) as ballast:
                while ballast.write(bytes(4096)):
                    pass
            assert 503 in (server.put_licence(f"large-{number}", licence(portrait)) for number in range(1000))
            while server.retrieve(tokens.pop())[0] == 200:
                pass
            if not postgres:
                assert "database is unavailable" in refusal(server, tokens[-1])
            os.remove(ballast.name)
            if postgres:
                # It stops by itself when it cannot write its log.
                postgres.kill()
                postgres.start()
            wait_until(lambda: is_ready(server))
            assert server.retrieve(tokens[-1])[0] == 200
        assert load.check() == []


def test_a_vanished_hsm(tmp_path, database):
    server = Server.demo(tmp_path / "demo", *database)
    hsm = move_signer_to_hsm(server)
    with server:
        first, second = server.tokens(count=2)
        assert server.retrieve(first)[0] == 200
        hsm.rename(tmp_path / "unplugged")
        assert "no signer is available" in refusal(server, second) and not is_ready(server)
        (tmp_path / "unplugged").rename(hsm)
        wait_until(lambda: is_ready(server))
        assert server.retrieve(second)[0] == 200


def test_a_pin_that_the_hsm_has_refused_is_not_tried_again(tmp_path):
    server = Server.demo(tmp_path / "demo")
    hsm = move_signer_to_hsm(server)

    def change_pin(old, new):
        command = ["pkcs11-tool", "--module", MODULE, "--change-pin", "--pin", old, "--new-pin", new]
        subprocess.run(command, env={**os.environ, **server.environment}, check=True)

    def faults():
        return str(server.admin("GET", "/health/ready")[1])

    with server:
        change_pin("123456", "654321")
        hsm.rename(tmp_path / "unplugged")
        assert not is_ready(server)
        (tmp_path / "unplugged").rename(hsm)
        wait_until(lambda: "wrong PIN" in faults())
        change_pin("654321", "123456")
        for _ in range(10):
            time.sleep(0.5)
            assert "wrong PIN" in faults()


def with_clock(server, file, seconds):
    """A replica whose clock is ahead by what the file says."""
    file.write_text(f"{seconds:+}")
    replica = server.replica()
    replica.environment = {
        "LD_PRELOAD": faketime_library(),
        "FAKETIME_TIMESTAMP_FILE": str(file),
        "FAKETIME_CACHE_DURATION": "1",
        "DONT_FAKE_MONOTONIC": "1",
    }
    return replica


def test_clocks_that_differ_a_little_break_no_promise(tmp_path, database):
    with ExitStack() as stack:
        server = stack.enter_context(Server.demo(tmp_path / "demo", *database))
        others = [
            stack.enter_context(with_clock(server, tmp_path / f"clock{seconds}", seconds)) for seconds in (40, 100)
        ]
        with Workload([server, *others], pause=0.05) as load:
            time.sleep(10)
        assert load.check() == []


def test_a_replica_whose_clock_is_far_off_stands_aside(tmp_path, postgres):
    with Server.demo(tmp_path / "demo", "--database", postgres.new_database()) as server:
        spent, unspent = Device.enroll(server, "demo-1").mint(None), server.token()
        assert server.retrieve(spent)[0] == 200
        with with_clock(server, tmp_path / "clock", 7200) as ahead:
            assert "clock" in refusal(ahead, unspent) and not is_ready(ahead)
            # By its own clock, both are long expired and due to be purged.
            time.sleep(3)
            assert server.retrieve(spent)[0] == 401
            (tmp_path / "clock").write_text("+0")
            wait_until(lambda: is_ready(ahead))
            assert ahead.retrieve(unspent)[0] == 200


@contextmanager
def writes_blocked(server):
    if server.database_url().startswith("sqlite"):
        with closing(sqlite3.connect(server.folder / "mdoc.db")) as database:
            database.execute("BEGIN IMMEDIATE")
            yield
    else:
        with subprocess.Popen(
            ["psql", "-qAt", server.database_url()], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as psql:
            print("BEGIN; LOCK tokens IN SHARE MODE; SELECT 1;", file=psql.stdin, flush=True)
            psql.stdout.readline()
            yield


async def all_at_once(server, tokens):
    """The status line, body and time of each, on connections that were opened before."""
    context = ssl.create_default_context(cafile=server.root)
    # Together, or on a busy machine the first would be shed as silent before the last was open.
    connections = await asyncio.gather(
        *(asyncio.open_connection("127.0.0.1", server.ports["issuer"], ssl=context) for _ in tokens)
    )

    async def ask(token, reader, writer):
        body = json.dumps(retrieval_request(token, "age_over_18"))
        writer.write(f"POST /identity HTTP/1.1\r\nHost: a\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        answer = await reader.readuntil(b"}")
        writer.transport.abort()
        return int(answer.split()[1]), b"overloaded" in answer, time.monotonic() - started

    started = time.monotonic()
    return await asyncio.gather(
        *(ask(token, *connection) for token, connection in zip(tokens, connections, strict=True))
    )


def test_ten_times_what_the_queue_holds(tmp_path, database):
    server = Server.demo(tmp_path / "demo", *database)
    server.settings["DATABASE__QUEUE"] = "80"
    with server:
        tokens = server.tokens(count=800)
        with writes_blocked(server):
            answers = asyncio.run(all_at_once(server, tokens))
        shed = [seconds for _, is_overloaded, seconds in answers if is_overloaded]
        assert {status for status, *_ in answers} == {503} and max(seconds for *_, seconds in answers) < 8
        assert len(shed) > 400 and sorted(shed)[400] < 2
        statuses = [status for status, *_ in asyncio.run(all_at_once(server, tokens))]
        assert set(statuses) <= {200, 503}, "a refusal spent its token"
        assert Counter(server.retrieve(token)[0] for token in tokens) == Counter(
            401 if each == 200 else 200 for each in statuses
        )


def test_slow_and_idle_connections_are_shed_while_others_are_served(server):
    context, head = ssl.create_default_context(cafile=server.root), b"POST /identity HTTP/1.1\r\nHost: a\r\n"
    unfinished = [None, b"", head, head + b"Content-Length: 100\r\n\r\n{"]
    idle = b"GET /nothing HTTP/1.1\r\nHost: a\r\n\r\n"
    connections, started = [], time.monotonic()
    for sent in [*unfinished, idle, idle + head] * 100:
        connection = socket.create_connection(("127.0.0.1", server.ports["issuer"]), timeout=90)
        if sent is not None:
            connection = context.wrap_socket(connection, server_hostname="localhost")
            connection.sendall(sent)
        connections.append((sent, connection))
    assert [server.retrieve(token)[0] for token in server.tokens(count=50)] == [200] * 50
    for sent, connection in sorted(connections, key=lambda each: each[0] not in unfinished):
        with connection, suppress(ConnectionError, ssl.SSLEOFError):
            while connection.recv(4096):
                pass
        assert time.monotonic() - started < (20 if sent in unfinished else 85), sent
