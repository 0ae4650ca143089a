"""Set-up, replicas, backup and audit, by the built commands."""

import csv
import json
import os
import shutil
import socket
import ssl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from support import init_ca, mode, photograph, run, run_json, run_manual, snapshot, wait_until

from harness.device import Device
from harness.load import Readers
from harness.ports import free_port
from harness.postgres import Postgres
from harness.server import MDL, ROOT, Server, licence


def set_up(*options, names=("tls", "signer")):
    init_ca("ca")
    made = run_json("mdoc-server init --dir server --issuer-url https://localhost --root ca/iaca.pem", *options)
    for request, name in zip(made["requests"], names, strict=True):
        run(f"openssl req -verify -noout -in {request['csr']}")
        hosts = "--dns localhost" if name == "tls" else ""
        run(
            f"mdoc-pki issue {request['profile']} --dir ca --name Server {hosts} --csr {request['csr']} --out server/{name}"
        )
    run("mdoc-pki publish --dir ca --out server/repository")
    return Server(
        Path("server/server.toml").absolute(), Path("ca/iaca.pem"), Path("server/admin.key").read_text().strip()
    ).replica()


def problems(*options):
    verdict = run_json("mdoc-server check --config server/server.toml", *options, code=None)
    found = [each for each in verdict["findings"] if each["level"] == "error"]
    assert verdict["ok"] == (not found) and all(each["remedy"] for each in found)
    return " | ".join(each["message"] for each in found)


def records(server):
    documents, after = [], ""
    while after is not None:
        page = server.admin("GET", f"/v1/documents/{MDL}?limit=200&after={after}")[1]
        documents, after = documents + page["documents"], page["next"]
    return documents


def many_tokens(server, thousands):
    return [token for _ in range(thousands) for token in server.tokens(count=1000)]


def test_the_production_page_leads_to_a_retrieval_and_keeps_the_root_key_away(monkeypatch):
    Path("portrait.jpg").write_bytes(photograph())
    Path("passphrase").write_text("throwaway\n")
    issuer, repository, admin = (free_port() for _ in range(3))
    for name, port in (("ISSUER", issuer), ("REPOSITORY", repository), ("ADMIN", admin)):
        monkeypatch.setenv(f"MDOC__{name}__LISTEN", f"127.0.0.1:{port}")
    names = {
        "mdl.example.com": f"localhost:{issuer}",
        f"--dns localhost:{issuer}": "--dns localhost",
        "pki.example.com": f"localhost:{repository}",
        ":8444": f":{admin}",
    }
    assert "Verified org.iso.18013.5.1.mDL" in run_manual("docs/production.md", names)
    ca_keys = snapshot("ca/keys").values()
    assert ca_keys and not any(key in content for key in ca_keys for content in snapshot("server").values())
    assert sorted(file.name for file in Path("server").rglob("*.key")) == [
        "admin.key",
        "data.key",
        "signer.key",
        "tls.key",
    ]
    assert {mode(file) for file in Path("server").glob("*.key")} == {0o600}


def test_check_names_each_problem_and_changes_nothing():
    set_up("--offline-credentials", names=("tls", "signer", "document-signer", "status-signer"))
    assert problems() == "" and "never replaced" in run(
        "mdoc-server init --dir server --issuer-url https://x --root ca/iaca.pem", code=2
    )
    assert "readers refuse all" in problems("--at", time.strftime("%F", time.gmtime(time.time() + 200 * 86400)))
    assert "no other takes its place" in problems("--at", "2099-01-01")
    shutil.copytree("server", "whole")
    damage = {
        "cp server/tls.key server/signer.key": "does not belong",
        "rm server/tls.pem": "tls.pem",
        "rm -r server/repository/crl": "there is none",
        "sed -i s,https://localhost,https://other.example, server/server.toml": "but issuer.url names other.example",
        "sh -c 'rm server/data.key; mdoc-server key data --out server/data.key'": "the key file lacks",
        f'sed -i s,sqlite:mdoc.db\\",postgres://127.0.0.1:{free_port()}/x\\", server/server.toml': "the database failed",
    }
    for command, cause in damage.items():
        run(command)
        assert cause in problems(), command
        shutil.rmtree("server")
        shutil.copytree("whole", "server")


def test_keys_can_be_made_in_an_hsm(hsm):
    with set_up("--key", hsm("server"), "--passphrase-file", "pin") as server:
        server.put_licence("one", licence(photograph(), issuing_country="NL"))
        assert "documents" in server.retrieve(server.token("one"))[1] and not Path("server/signer.key").exists()


def test_three_replicas_are_restarted_and_change_keys_with_no_failed_retrieval(postgres):
    first, front = Server.demo(Path("demo"), "--database", postgres.new_database()), free_port()
    replicas, proxy = (
        [first.replica() for _ in range(3)],
        (ROOT / "deploy/haproxy.cfg").read_text().replace("bind :443", f"bind 127.0.0.1:{front}"),
    )
    for number, replica in enumerate(replicas, 1):
        issuer, admin = free_port(), free_port()
        replica.settings |= {
            "ISSUER__LISTEN": f"127.0.0.1:{issuer}",
            "ADMIN__LISTEN": f"127.0.0.1:{admin}",
            "ISSUER__DRAIN_SECONDS": "3",
        }
        proxy = proxy.replace(f":844{number} port 845{number}", f":{issuer} port {admin}")
        proxy = proxy.replace(f":844{number} backup", f":{issuer} backup")
    Path("haproxy.cfg").write_text(proxy)

    def presented(replica):
        return replica.retrieve(replica.token())[1]["documents"][0].split(".")[0], ssl.get_server_certificate(
            ("127.0.0.1", replica.ports["issuer"])
        )

    with ExitStack() as stack:
        for replica in replicas:
            stack.enter_context(replica)
        stack.callback(stack.enter_context(subprocess.Popen(["haproxy", "-db", "-q", "-f", "haproxy.cfg"])).terminate)
        wait_until(lambda: socket.socket().connect_ex(("127.0.0.1", front)) == 0)
        before, old_key = presented(replicas[0]), Path("demo/data.key").read_text()
        with Readers(first, f"https://localhost:{front}", many_tokens(replicas[0], 8)) as readers:
            for replica in replicas:
                assert replica.stop() == 0
                replica.__enter__()
                time.sleep(1.5)
            run("mdoc-server key request --out demo/next")
            run("mdoc-pki issue jws-signer --dir demo/ca --name Next --csr demo/next.csr --out demo/next")
            run("mdoc-pki issue tls-server --dir demo/ca --name Next --dns localhost --out demo/tls --force")
            first.config.write_text(first.config.read_text().replace('"signer.', '"next.'))
            wait_until(lambda: not any(set(presented(replica)) & set(before) for replica in replicas))
            rotated = run_json(f"mdoc-server key rotate-data-key --config {first.config}")
            time.sleep(2.5)
        assert list(readers.outcomes) == ["released"] and len(readers.tokens) > 2, readers.outcomes
        assert (
            rotated["rows"] > 100
            and Path(rotated["retired"][0]).read_text() == old_key
            and old_key not in Path("demo/data.key").read_text()
        )
    run(f"mdoc-server audit verify --config {first.config}")


def test_a_server_outlasts_its_database():
    with Postgres() as postgres, Server.demo(Path("demo"), "--database", postgres.new_database()) as server:
        token = server.token()
        postgres.stop()
        assert (
            server.retrieve(token)[0],
            server.admin("GET", "/health/ready")[0],
            server.admin("GET", "/health/live")[0],
        ) == (503, 503, 200)
        assert "mdoc_ready 0" in server.metrics()
        postgres.start()
        wait_until(lambda: server.admin("GET", "/health/ready")[0] == 200)
        assert server.retrieve(token)[0] == 200


def test_every_connection_to_postgresql_follows_the_urls_tls_settings():
    with Postgres() as postgres:
        for name in ("server", "other"):
            run(
                "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=localhost -addext subjectAltName=DNS:localhost",
                "-keyout",
                postgres.data / f"{name}.key",
                "-out",
                postgres.data / f"{name}.crt",
            )
        os.chown(postgres.data / "server.key", postgres.data.stat().st_uid, -1)
        url = (
            postgres.new_database().replace("127.0.0.1", "localhost")
            + f"?sslmode=verify-full&sslrootcert={postgres.data}/server.crt"
        )
        postgres.stop()
        (postgres.data / "pg_hba.conf").write_text("hostssl all all 127.0.0.1/32 trust\n")
        postgres.settings = ("ssl=on",)
        postgres.start()
        server = Server.demo(Path("demo"), "--database", url)
        for wrong in (url.replace("server.crt", "other.crt"), url.replace("localhost", "127.0.0.1")):
            assert "certificate" in run(
                f"env MDOC__DATABASE__URL={wrong} mdoc-server key list --config {server.config}", code=1
            )


def test_simultaneous_starts_migrate_once(database):
    server = Server.demo(Path("demo"))
    command = f"env MDOC__DATABASE__URL={database[1] if database else 'sqlite:new.db'} mdoc-server migrate --config {server.config}"
    assert run_json(command, "--dry-run")["migrations"] == run_json(command, "--dry-run")["migrations"] != []
    assert not Path("demo/new.db").exists()
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(run, [command] * 6))
    assert run_json(command, "--dry-run")["migrations"] == []


def test_sqlite_moves_to_postgresql_and_then_serves_no_more(server, postgres):
    url, token, before = postgres.new_database(), server.token(), records(server)
    command = f"mdoc-server migrate --config {server.config} --to {url}"
    assert "stop the server" in run(command, code=1)
    server.stop()
    run(command)
    assert "has been moved" in run(f"mdoc-server serve --config {server.config}", code=1)
    Path("url").write_text(url + "\n")
    server.settings["DATABASE__URL_FILE"] = str(Path("url").absolute())
    with server:
        assert (records(server), server.retrieve(token)[0]) == (before, 200)


def test_a_backup_under_load_restores_into_the_other_database_and_undoes_nothing(database, postgres):
    server = Server.demo(Path("demo"), *database)
    config, old = f"--config {server.config}", database[1] if database else "sqlite:demo/mdoc.db"
    targets = [f"sqlite:{name}.db" if database else postgres.new_database() for name in ("carried", "gap")]
    with server:
        holders = [
            {"holder": f"holder-{number}", "namespaces": {"org.iso.18013.5.1": licence(b"\xff\xd8\xff\xd9")}}
            for number in range(450)
        ]
        assert server.admin("POST", f"/v1/documents/{MDL}", {"documents": holders})[0] == 200
        device, lost = Device.enroll(server, "demo-1"), Device.enroll(server, "demo-1")
        key, unspent, at_backup = (
            run_json(f"mdoc-server key create {config} --name old --scope read"),
            server.token(),
            records(server),
        )
        with Readers(server, server.issuer_url, many_tokens(server, 1)) as readers:
            made_at = run_json(f"mdoc-server backup {config} --out backup")["made_at"]
        assert (
            set(readers.outcomes) <= {"released"}
            and b"Specimen" not in Path("backup").read_bytes()
            and mode("backup") == 0o600
        )
        assert "stop the server" in run(f"mdoc-server restore backup {config} --old-database {old}", code=1)
        spent = device.mint(None, life=600)
        assert server.retrieve(spent)[0] == 200
        server.admin("PUT", f"/v1/holders/demo-2/documents/{MDL}/status", {"status": "revoked"})
        server.admin("DELETE", f"/v1/holders/demo-1/devices/{lost.account['device_id']}")
        run(f"mdoc-server key revoke {key['id']} {config}")
        at_the_end, earlier = records(server), [spent, unspent, device.mint(None, life=600)]

    carried, gap = (f"env MDOC__DATABASE__URL={target} mdoc-server" for target in targets)
    Path("damaged").write_bytes(Path("backup").read_bytes()[:-200])
    assert "damaged" in run(f"{carried} restore damaged {config}", code=2)
    assert run_json(f"{carried} migrate --dry-run {config}")["migrations"], "nothing has been changed"
    assert run_json(f"{carried} restore backup {config} --old-database {old}")["carried_over"] == 3
    server.settings["DATABASE__URL"] = targets[0]
    with server:
        assert records(server) == at_the_end and key["id"] not in run(f"{carried} key list {config}")
        assert [server.retrieve(token)[0] for token in [*earlier, lost.mint(None), device.mint(None)]] == [401] * 4 + [
            200
        ]
    run(f"{carried} audit verify {config}")

    assert "replaced" in run(f"mdoc-server serve {config}", code=1) and "replaced" in run(
        f"{gap} restore backup {config} --old-database {old}", code=1
    )
    assert "own files" in run(f"{carried} backup {config} --out demo/data.key --force", code=2)

    run(f"{gap} restore backup {config}")
    for options in ("", "--accept-gap-since 2020-01-01"):
        assert f"--accept-gap-since {made_at}" in run(f"{gap} serve {config} {options}", code=1)
    server.settings["DATABASE__URL"], server.options = targets[1], ["--accept-gap-since", made_at]
    with server:
        assert records(server) == at_backup and [server.retrieve(token)[0] for token in earlier] == [401] * 3


def test_a_restore_waits_for_a_session_whose_client_has_gone(postgres):
    old = postgres.new_database()
    config = f"--config {Server.demo(Path('demo'), '--database', old).config}"
    run(f"mdoc-server backup {config} --out backup")
    statement = "SELECT pg_sleep(2)"
    is_running = f"SELECT 'found' FROM pg_stat_activity WHERE query = '{statement}'"
    with subprocess.Popen(["psql", old, "-c", statement]) as client:
        wait_until(lambda: client.poll() is not None or "found" in run("psql", old, "-Atc", is_running))
        client.kill()
    restore = f"env MDOC__DATABASE__URL=sqlite:new.db mdoc-server restore backup {config} --old-database {old}"
    assert run_json(restore)["carried_over"] == 0


def test_the_audit_log_is_filtered_and_exported_as_text(server):
    config = f"--config {server.config}"
    run(f"mdoc-server key create {config} --scope read --name", "=1+1\nforged line")
    for holder in ("demo-1", "demo-2"):
        server.admin("PUT", f"/v1/holders/{holder}/documents/{MDL}/status", {"status": "suspended"})
    (entry,) = run_json(f"mdoc-server audit list {config} --holder demo-2")["entries"]
    assert (entry["action"], entry["about"]["status"]) == ("document.status", "suspended")
    assert len(run(f"mdoc-server audit list {config} --action key").splitlines()) == 2
    run(f"mdoc-server audit export {config} --out audit.csv")
    run(f"mdoc-server audit export {config} --out audit.jsonl --since 2020-01-01")
    with open("audit.csv", encoding="utf-8-sig", newline="") as file:
        assert [row["action"] for row in csv.DictReader(file)] == ["key.create", "document.status", "document.status"]
    assert (
        run_json(f"mdoc-server audit verify {config}")["head"]
        == json.loads(Path("audit.jsonl").read_text().splitlines()[-1])["hash"]
    )
    run(f"mdoc-server audit verify {config} --expect-head 00", code=1)
