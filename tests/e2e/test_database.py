"""PostgreSQL as it is found in practice: far away, pooled, with two hosts, few rights and another language."""

import os
import socket
import subprocess
import time

import pytest
from support import run, run_json, wait_until

from harness.device import Device
from harness.pooler import pgbouncer
from harness.ports import free_port
from harness.postgres import Postgres
from harness.relay import Relay
from harness.server import MDL, Server

DOCUMENT = f"/v1/holders/demo-1/documents/{MDL}"


def demo_on(postgres):
    return Server.demo("demo", "--database", postgres.new_database())


def use_url(server, url):
    server.settings["DATABASE__URL"] = url
    return server


def check(server, code=0):
    """With the settings and variables that `serve` gets."""
    variables = {**server.environment, **{f"MDOC__{name}": value for name, value in server.settings.items()}}
    return run("env", *(f"{name}={value}" for name, value in variables.items()), "mdoc-server", "check",
               "--config", server.config, code=code)  # fmt: skip


def set_status(server, status):
    return server.admin("PUT", f"{DOCUMENT}/status", {"status": status})[0]


def faults(server):
    return str(server.admin("GET", "/health/ready")[1])


def works(server):
    with server:
        return server.admin("GET", "/health/ready")[0] == 200 and server.retrieve(server.token())[0] == 200


def succeeding(call, status):
    def action():
        assert call()[0] == status

    return action


def test_each_operation_takes_few_round_trips_however_many_copies_it_revokes(postgres):
    server = demo_on(postgres)
    with Relay(postgres.port) as relay, use_url(server, relay.url_for(server.database_url())):
        device, tokens = Device.enroll(server, "demo-1"), server.tokens(count=20)
        order = {"device_key": Device(server, "ES256").jwk()}
        issue = succeeding(lambda: server.admin("POST", f"{DOCUMENT}/mdoc", order), 201)
        fetch = succeeding(lambda: device.call("POST", f"documents/{MDL}/mdoc", order), 201)
        suspend = succeeding(lambda: server.admin("PUT", f"{DOCUMENT}/status", {"status": "suspended"}), 200)

        def resume_with_copies():
            relay.delay = 0
            assert set_status(server, "active") == 200
            for _ in range(10):
                issue()
            relay.delay = 0.02

        relay.delay = 0.02
        counts = {
            "retrieval": relay.fewest_round_trips(succeeding(lambda: server.retrieve(tokens.pop()), 200)),
            "mdoc": relay.fewest_round_trips(issue),
            "a wallet's mdoc": relay.fewest_round_trips(fetch),
            "suspension": relay.fewest_round_trips(suspend, resume_with_copies),
        }
    assert counts == {"retrieval": 2, "mdoc": 4, "a wallet's mdoc": 5, "suspension": 4}


def test_it_starts_while_the_first_hosts_are_dead_mute_or_read_only(postgres):
    server = demo_on(postgres)
    name = server.database_url().rsplit("/", 1)[1]
    with socket.create_server(("127.0.0.1", 0)) as mute, Postgres("default_transaction_read_only=on") as frozen:
        frozen.sql(f"CREATE DATABASE {name}", f"{frozen.url}/postgres?options=-cdefault_transaction_read_only%3Doff")
        hosts = [f"127.0.0.1:{port}" for port in (free_port(), mute.getsockname()[1], frozen.port, postgres.port)]
        assert works(use_url(server, f"postgres://test@{','.join(hosts)}/{name}"))
        assert "using another of the database's hosts" in server.log
        assert "none is a synchronous standby" in check(server)

        refusal = check(use_url(server, f"postgres://test@{','.join(hosts[:3])}/{name}"), code=1)
        assert all(cause in refusal for cause in ("refused", "no answer in 2 s", "takes no writes"))


def test_check_and_serve_read_a_url_alike(tmp_path):
    with Postgres() as postgres:
        server = demo_on(postgres)
        name, port = server.database_url().rsplit("/", 1)[1], postgres.port
        postgres.sql("CREATE ROLE guarded SUPERUSER LOGIN PASSWORD 'throw:away'")
        rules = postgres.data / "pg_hba.conf"
        rules.write_text("host all guarded 127.0.0.1/32 scram-sha-256\n" + rules.read_text())
        postgres.sql("SELECT pg_reload_conf()")
        passwords = tmp_path / "passwords"
        passwords.write_text(f"127.0.0.1:{port}:*:guarded:throw\\:away\n")
        passwords.chmod(0o600)
        variables = {"PGHOST": "127.0.0.1", "PGPORT": str(port), "PGUSER": "guarded", "PGPASSFILE": str(passwords)}
        for url, server.environment in [
            (f"postgres:///{name}", variables),
            (f"postgres://guarded@127.0.0.1/{name}?port={port}&passfile={passwords}", {}),
            (f"postgres://test@/{name}?host=127.0.0.1,127.0.0.1&port={free_port()},{port}", {}),
            (f"postgres://test@/{name}?host={postgres.folder}&port={port}&sslmode=require", {}),
        ]:
            by_libpq = subprocess.run(["psql", url, "-c", ""], env={**os.environ, **server.environment}, check=False)
            assert by_libpq.returncode == 0
            check(use_url(server, url))
            assert works(server), url

        passwords.write_text("*:*:*:*:wrong\n")
        server.environment = variables
        assert "28P01" in check(use_url(server, f"postgres:///{name}"), code=1)
        passwords.write_text("elsewhere:*:*:*:secret\n")
        assert f"{passwords} has no line for this host" in check(server, code=1)
        passwords.chmod(0o644)
        assert f"{passwords} is ignored, since its mode" in check(server, code=1)
        passwords.unlink()
        assert f"{passwords} does not exist" in check(server, code=1)


def test_a_role_that_can_only_change_rows_is_enough(postgres):
    server = demo_on(postgres)
    url = server.database_url()
    role = "rows_" + url.rsplit("_", 1)[1]
    rights = f"GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO {role}"
    postgres.sql(f"CREATE ROLE {role} LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC; {rights}", url)

    check(use_url(server, url.replace("test@", f"{role}@")))
    assert works(server)

    postgres.sql(f"REVOKE DELETE ON tokens FROM {role}", url)
    assert "the role lacks some on tokens [" in check(server, code=1)
    postgres.sql(f"REVOKE ALL ON ALL TABLES IN SCHEMA public FROM {role}", url)
    assert "database: the database failed: permission denied" in check(server, code=1)


def test_a_deadlock_is_told_by_its_code_in_any_language(postgres):
    with demo_on(postgres) as server:
        postgres.sql(
            """CREATE SEQUENCE tries;
            CREATE FUNCTION fail_once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                IF nextval('tries') = 1 THEN RAISE 'Verklemmung entdeckt' USING ERRCODE = '40P01'; END IF;
                RETURN NEW;
            END $$;
            CREATE TRIGGER fail_once BEFORE UPDATE ON documents FOR EACH ROW EXECUTE FUNCTION fail_once()""",
            server.database_url(),
        )
        assert set_status(server, "suspended") == 200
        assert server.query("SELECT last_value FROM tries") == 2
    entries = run_json("mdoc-server audit list --config", server.config)["entries"]
    assert [entry["action"] for entry in entries].count("document.status") == 1


@pytest.mark.parametrize("mode", ["session", "transaction"])
def test_a_pooler_must_keep_sessions_apart(postgres, mode):
    server = demo_on(postgres)
    with pgbouncer(postgres, mode) as port:
        use_url(server, server.database_url().replace(str(postgres.port), str(port), 1))
        if mode == "session":
            check(server)
            assert works(server)
        else:
            assert "pool_mode = session" in check(server, code=1)
            with pytest.raises(RuntimeError, match="pool_mode = session"):
                works(server)
            assert server.process.wait() == 2


def test_while_the_standby_is_away_readiness_says_so_and_nothing_is_spent():
    with Postgres("synchronous_commit=local") as postgres, demo_on(postgres) as server:
        token = server.token()
        postgres.change("synchronous_standby_names", "*")
        wait_until(lambda: "synchronous standby is away" in faults(server))
        assert server.retrieve(token)[0] == 503 and set_status(server, "suspended") == 503
        assert "synchronous standby is away" in check(server, code=1)
        create = "mdoc-server key create --name late --scope read --config"
        assert "synchronous standby is away" in run(create, server.config, code=1)
        with pytest.raises(RuntimeError, match="synchronous standby is away"):
            works(server.replica())

        postgres.change("synchronous_standby_names", "")
        wait_until(lambda: server.admin("GET", "/health/ready")[0] == 200)
        assert server.retrieve(token)[0] == 200


def test_a_commit_that_is_held_back_is_owned_up_to(postgres):
    server = demo_on(postgres)
    with Relay(postgres.port) as relay, use_url(server, relay.url_for(server.database_url())):
        assert set_status(server, "suspended") == 200
        relay.hold_after(MDL.encode())
        status, problem = server.admin("PUT", f"{DOCUMENT}/status", {"status": "active"})
        assert (status, problem["code"]) == (503, "outcome-unknown")
        relay.let_go.set()
        assert server.admin("GET", f"{DOCUMENT}/status")[1] == {"status": "suspended"}


@pytest.mark.parametrize("is_committed", [True, False])
def test_an_entry_whose_commit_was_in_doubt_is_followed_up_if_it_was_made(postgres, is_committed):
    server = demo_on(postgres)
    with Relay(postgres.port) as relay, use_url(server, relay.url_for(server.database_url())):
        relay.hold_after(b'INSERT INTO "audit"', holds_answer=is_committed)
        status, problem = server.admin("PUT", "/v1/clients/shop", {"redirect_uris": ["https://shop.example/"]})
        assert (status, problem["code"]) == (503, "unavailable")
        relay.let_go.set()
        # This entry takes the number of one that was not made.
        assert set_status(server, "suspended") == 200
        assert "shop" not in str(server.admin("GET", "/v1/clients")[1])

        def entries(action):
            return run_json("mdoc-server audit list --action", action, "--config", server.config)["entries"]

        wait_until(lambda: entries("failed")) if is_committed else time.sleep(5)
        first = [entry["number"] for entry in entries("client.put")]
        assert [entry["about"]["entry"] for entry in entries("failed")] == first
        assert len(first) == is_committed
