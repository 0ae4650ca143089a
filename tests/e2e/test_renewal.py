"""A change at the authority reaches the phone: the wallet drops dead copies, and fetches new ones."""

import datetime
import time
from pathlib import Path

import mdocs
import pytest
import websites
from support import enroll, init_ca, move_clock, run, run_json, wait_until, webhook_back_end

from harness.server import MDL, NAMESPACE, PORTRAIT, Server, from_base64url, licence

DOCUMENT = f"/v1/holders/demo-1/documents/{MDL}"
ONLY_B = {"driving_privileges": [{"vehicle_category_code": "B"}]}


def fill_wallet(server):
    device = enroll(server)["device_id"]
    run("mdoc-client holder fetch --wallet wallet --count 3")
    return device


def copies(server):
    """The elements of each copy in the wallet, by its status entry."""
    read = [mdocs.verify(file.read_bytes(), server.root) for file in Path("wallet/mdocs").glob("*.mdoc")]
    return {mdocs.status_entry(mso): namespaces[NAMESPACE] for mso, namespaces in read}


def renewals():
    told = run_json("mdoc-client holder status --wallet wallet")["renewals"]
    return [(each["cause"], each["dropped"], each["fetched"]) for each in told]


def test_each_change_is_announced_and_the_wallet_replaces_its_copies(database):
    server = Server.demo(Path("demo"), *database)
    with webhook_back_end(server) as events, server:
        server.put_licence("demo-1", licence(PORTRAIT))
        device = fill_wallet(server)
        record = {"namespaces": {NAMESPACE: licence(PORTRAIT, **ONLY_B)}}
        steps = [
            ("PUT", "", record, [("record", 3, 3)]),
            ("PUT", "", record, []),
            ("POST", "/reissue", record, [("reissue", 3, 3)]),
            ("DELETE", "/copies", None, [("copies-revoked", 3, 3)]),
            ("PUT", "/status", {"status": "suspended"}, [("suspended", 3, 0)]),
            ("PUT", "/status", {"status": "active"}, [(None, 0, 3)]),
            ("PATCH", "", {"namespaces": {NAMESPACE: {"expiry_date": "2025-01-01"}}}, [("not-in-force", 3, 0)]),
        ]
        for method, below, body, expected in steps:
            old, announced = copies(server), len(events)
            assert server.admin(method, DOCUMENT + below, body)[0] < 300
            assert (renewals(), renewals()) == (expected, []), (method, below)
            new = copies(server)
            assert all(each["driving_privileges"] == ONLY_B["driving_privileges"] for each in new.values())
            if expected:
                wait_until(lambda old=old, new=new: mdocs.revoked_among(old | new) == set(old))
                wait_until(lambda announced=announced: len(events) > announced)
        assert "not in force" in run("mdoc-client holder status --wallet wallet")
    assert events == [{"type": "document.changed", "devices": [device]}] * 6


def test_a_wallet_that_was_not_woken_shows_no_dead_copy(server):
    fill_wallet(server)
    root = init_ca("web", repository=server.repository_url)
    run("mdoc-pki issue tls-server --dir web --name Site --dns localhost --out site")

    def after(method, below, body, code):
        old = copies(server)
        server.admin(method, DOCUMENT + below, body)
        wait_until(lambda: mdocs.revoked_among(old) == set(old))
        with websites.SiteByAnnexB("P-256", "family_name") as site:
            return site, run(
                f"mdoc-client holder answer --wallet wallet --approve all --site-ca {root}", site.link, code=code
            )

    site, said = after("PATCH", "", {"namespaces": {NAMESPACE: {"family_name": "Renamed"}}}, code=0)
    assert b"Renamed" in from_base64url(websites.decrypt(site.jwe, site.key)["vp_token"])
    assert "the issuer has changed the record" in said
    _, said = after("PUT", "/status", {"status": "suspended"}, code=1)
    assert "the document is suspended" in said and "Shared" not in said and not copies(server)


def test_the_copies_of_a_revoked_signer_are_replaced(server):
    fill_wallet(server)
    old = copies(server)
    run("mdoc-pki issue document-signer --dir demo/ca --name Next --out demo/next")
    with server.config.open("a") as config:
        config.write('[[document_signer]]\ncertificate = "next.pem"\nkey = "next.key"\n')
    run("mdoc-pki revoke demo/document-signer.pem --dir demo/ca --reason key-compromise")
    run("mdoc-pki crl --dir demo/ca --out new.crl")
    run("mdoc-pki publish --dir demo/ca --out demo/repository")
    wait_until(lambda: mdocs.revoked_among(old) == set(old))
    assert renewals() == [("signer-revoked", 3, 3)]
    for file in Path("wallet/mdocs").glob("*.mdoc"):
        run(f"mdoc-client verify {file} --fetch-crls --fetch-status --trust", server.root)


@pytest.mark.parametrize("command", ["status", "fetch"])
def test_a_birthday_brings_copies_with_the_new_age(command, monkeypatch):
    server = Server.demo(Path("demo"))
    soon = datetime.datetime.fromtimestamp(time.time() + 2 * 86_400, datetime.UTC).date()
    born = f"{soon.year - 18}-{soon.month:02}-{min(soon.day, 28) if soon.month == 2 else soon.day:02}"
    with server:
        server.put_licence("demo-1", licence(PORTRAIT, birth_date=born))
        fill_wallet(server)
        assert [each["age_over_18"] for each in copies(server).values()] == [False] * 3
    move_clock(monkeypatch, "+3d")
    with server:
        assert "a birthday has changed an age" in run(f"mdoc-client holder {command} --wallet wallet")
    assert {each["age_over_18"] for each in copies(server).values()} == {True}
