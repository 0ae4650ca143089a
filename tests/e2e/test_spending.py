"""Spending once, across processes, crashes and outages; and what stays on disk."""

import json
import signal
import socket
import subprocess

import requests
from support import photograph, race

from harness.postgres import Postgres
from harness.server import Server, licence, retrieval_request

READER = "192.0.2.77"


def identify(server, token, *elements):
    request, headers = retrieval_request(token, *elements), {"X-Forwarded-For": READER}
    return requests.post(f"{server.issuer_url}/identity", json=request, headers=headers, verify=server.root, timeout=60)


def test_of_64_simultaneous_requests_one_succeeds(tmp_path, database):
    with Server.demo(tmp_path / "demo", *database) as first, first.replica() as second:
        for servers in ([first], [first, second], [first, second]):
            assert race(servers, first.token()) == [200] + [401] * 63


def test_a_spent_token_stays_spent_after_kill_9(tmp_path, database):
    server = Server.demo(tmp_path / "demo", *database)
    with server:
        spent, unspent = server.tokens(count=2)
        assert server.retrieve(spent)[0] == 200
        server.stop(signal.SIGKILL)
    with server:
        assert [server.retrieve(token)[0] for token in (spent, unspent)] == [401, 200]


def test_neither_the_database_files_nor_the_log_holds_anything_personal(tmp_path, database, postgres):
    secrets = {"family_name": "Quuxenberg", "given_name": "Zaphodine", "document_number": "QX-77441100"}
    portrait = photograph()
    server = Server.demo(tmp_path / "demo", *database)
    server.settings["READERS__PROXIES"] = '["127.0.0.1/32"]'
    with server:
        server.put_licence("holder-55667788", licence(portrait, **secrets))
        server.put_licence("holder-55667788", licence(portrait, **secrets, sex="Quuxenberg"))
        tokens = server.tokens("holder-55667788", count=3)
        statuses = [identify(server, token, *secrets).status_code for token in tokens[:2] * 2]
        assert statuses == [200, 200, 401, 401]
        metrics = server.metrics()
        postgres.sql("CHECKPOINT")
        files = (postgres.folder if database else server.folder).rglob("*" if database else "mdoc.db*")
        stored = b"".join(path.read_bytes() for path in files if path.is_file())
    assert b"org.iso.18013.5.1.mDL" in stored, "these are the right files"
    assert "audited" in server.log and "/identity" in metrics
    words = [*secrets.values(), *tokens, "holder-55667788", "1990-06-15", server.admin_key, READER]
    for secret in [word.encode() for word in words] + [portrait[1000:1032]]:
        assert secret not in stored
        assert secret not in (server.log + metrics).encode()


def test_a_lost_database_gives_503_and_the_server_recovers_by_itself(tmp_path):
    with Postgres() as postgres, Server.demo(tmp_path / "demo", "--database", postgres.new_database()) as server:
        token, other = server.tokens(count=2)
        assert server.retrieve(other)[0] == 200
        postgres.stop()
        refusal = identify(server, token, "family_name")
        assert (refusal.status_code, refusal.headers["retry-after"]) == (503, "2")
        assert [server.admin("GET", f"/health/{probe}")[0] for probe in ("live", "ready")] == [200, 503]
        assert server.admin("POST", "/v1/holders/demo-1/tokens", {"release": "all"})[0] == 503
        postgres.start()
        assert (server.retrieve(token)[0], server.admin("GET", "/health/ready")[0]) == (200, 200)
        postgres.stop()
        postgres.start()
        assert server.retrieve(server.token())[0] == 200, "a restart between two requests is not even noticed"


def test_sigterm_finishes_the_request_under_way(server):
    body = json.dumps(retrieval_request(server.token(), "family_name")).encode()
    connection = server.connect(server.issuer_url)
    connection.putrequest("POST", "/identity")
    connection.putheader("Content-Length", len(body))
    connection.putheader("Expect", "100-continue")
    connection.endheaders()
    assert b"100 Continue" in connection.sock.recv(100)
    server.process.terminate()
    server.wait_for_log("stopping")
    connection.send(body)
    assert connection.getresponse().status == 200
    assert server.process.wait() == 0


def test_a_declared_length_or_a_missing_key_is_refused_before_the_body_comes(server):
    for headers, status in ((f"Authorization: Bearer {server.admin_key}\r\n", b"413"), ("", b"401")):
        with socket.create_connection(("127.0.0.1", server.ports["admin"]), timeout=5) as client:
            head = f"POST /v1/holders/a/tokens HTTP/1.1\r\nHost: a\r\n{headers}Content-Length: 999999999\r\n\r\n"
            client.sendall(head.encode())
            assert client.recv(100).split()[1] == status


def test_a_503_from_a_locked_table_leaves_the_token_unspent(tmp_path, postgres):
    url = postgres.new_database()
    with Server.demo(tmp_path / "demo", "--database", url) as server:
        token = server.token()
        with subprocess.Popen(["psql", "-qAt", url], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as psql:
            print("BEGIN; LOCK tokens IN SHARE MODE; SELECT 1;", file=psql.stdin, flush=True)
            psql.stdout.readline()
            assert server.retrieve(token)[0] == 503
        assert server.retrieve(token)[0] == 200
