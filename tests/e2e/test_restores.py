"""What a restore cannot bring back is said, or can be revoked."""

import csv
import shutil
import time
from pathlib import Path

from support import enroll, photograph, run, run_json, wait_until
from years import CONFIG, active, codes, edit, health, issue_mdoc, renew, retrieve, verdict

from harness.server import MDL, NAMESPACE, Server, licence


def set_status(server, holder, status):
    assert server.admin("PUT", f"/v1/holders/{holder}/documents/{MDL}/status", {"status": status})[0] == 200


def move_to_new_database(server, database, postgres):
    """Gives the old one's URL."""
    old = server.database_url()
    edit(server, old, postgres.new_database() if database else "sqlite:new.db")
    return old if database else f"sqlite:{Path('demo/mdoc.db').absolute()}"


def test_a_restore_names_the_holders_who_have_lost_something_and_keeps_a_renewal(database, postgres):
    with Server.demo(Path("demo"), *database) as server:
        server.put_licence("untouched", licence(photograph()))
        enroll(server, holder="untouched", wallet="kept")
        run(f"mdoc-server backup {CONFIG} --out backup")
        device = enroll(server)["device_id"]
        (copy,) = run_json("mdoc-client holder fetch --wallet wallet")["files"]
        server.admin("PATCH", f"/v1/holders/demo-2/documents/{MDL}", {"namespaces": {NAMESPACE: {"height": 170}}})
        issue_mdoc(server, "changed.json", "demo-2")
        set_status(server, "demo-3", "suspended")
        set_status(server, "demo-3", "active")
        server.put_licence("=new", licence(photograph(), document_number="TEST-0002"))
        renew("--all")
        signer = active(server, "jws-signer")

    old = move_to_new_database(server, database, postgres)
    assert (
        run_json(f"mdoc-server restore backup {CONFIG} --old-database {old} --report lost.csv")["holders_affected"] == 4
    )
    rows = list(csv.DictReader(Path("lost.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["holder"], row["lost"], row["of"]) for row in rows] == [
        ("'=new", "document", MDL),
        ("demo-1", "device", device),
        ("demo-2", "change", MDL),
        ("demo-2", "copies", MDL),
        ("demo-3", "resumption", MDL),
    ]
    with server:
        assert (verdict(copy), verdict("changed.json")) == ("valid", "revoked")
        run("mdoc-client holder status --wallet wallet", code=1)
        run("mdoc-client holder status --wallet kept")
        assert active(server, "jws-signer") == signer and codes(health(server)) == []


def test_what_was_issued_in_a_gap_can_be_revoked_and_nothing_else_is(database, postgres):
    with Server.demo(Path("demo"), *database) as server:
        issue_mdoc(server, "before.json", "demo-2")
        run(f"mdoc-server backup {CONFIG} --out backup")
        issue_mdoc(server, "in-the-gap.json")
        set_status(server, "demo-1", "revoked")
        (stolen,) = active(server, "jws-signer")
        run(f"mdoc-pki revoke {stolen} --dir demo/ca")
        wait_until(lambda: verdict("in-the-gap.json") == "revoked")

    move_to_new_database(server, database, postgres)
    since = run_json(f"mdoc-server restore backup {CONFIG}")["gap_since"]
    assert codes(run_json(f"mdoc-server check {CONFIG}", code=1)) == ["gap-copies", "gap-crl", "gap-open"]
    server.options = ["--accept-gap-since", since]
    with server:
        issue_mdoc(server, "after.json", "demo-3")
        assert verdict("in-the-gap.json") == "valid" and codes(health(server)) == ["gap-copies", "gap-crl"]
        assert run_json(f"mdoc-server gap revoke-copies {CONFIG}")["gap_since"] == since
        wait_until(lambda: verdict("in-the-gap.json") == "revoked")
        assert [verdict(f"{name}.json") for name in ("before", "after")] == ["valid"] * 2
        assert codes(renew()["health"]) == ["certificate-revoked"]
        renew()
        assert codes(health(server)) == []
        assert run_json(f"mdoc-server gap revoke-copies {CONFIG}")["gap_since"] is None


def test_a_database_that_was_set_back_by_other_means_loses_its_tokens_and_has_a_gap(database, postgres):
    with Server.demo(Path("demo"), *database) as server:
        token = server.token()
        since = time.strftime("%FT%TZ", time.gmtime())
        if database:
            run("pg_dump --file snapshot", server.database_url())
        else:
            run("python -c", "import sqlite3; sqlite3.connect('demo/mdoc.db').backup(sqlite3.connect('snapshot'))")
        assert "stop every replica" in run(f"mdoc-server gap open {CONFIG} --since {since}", code=1)
        assert server.retrieve(token)[0] == 200
        issue_mdoc(server, "in-the-gap.json")

    move_to_new_database(server, database, postgres)
    if database:
        run("psql -q -f snapshot", server.database_url())
    else:
        shutil.copy("snapshot", "demo/new.db")
        Path("demo/new.db").chmod(0o600)
    run(f"mdoc-server gap open {CONFIG} --since {since}")
    assert "--accept-gap-since" in run(f"mdoc-server serve {CONFIG}", code=1)
    run(f"mdoc-server gap revoke-copies {CONFIG}")
    server.options = ["--accept-gap-since", since]
    with server:
        assert server.retrieve(token)[0] == 401
        assert verdict("in-the-gap.json") == "revoked"
        retrieve(server)
