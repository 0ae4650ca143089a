"""Our wallet accepts offers: an independent issuer's, and our own as things change."""

import json
import re
import shlex
import sqlite3
import textwrap
import time
from contextlib import closing
from itertools import takewhile
from pathlib import Path

import mdocs
import pytest
from support import enroll, init_ca, mode, photograph, run, run_json, snapshot, start, wait_until

from harness.credo import credo
from harness.ports import free_port
from harness.proxies import nginx_with
from harness.server import MDL, NAMESPACE, ROOT, Server, licence
from harness.wallet import Wallet

ACCEPT = "mdoc-client holder accept --wallet wallet --site-ca demo/web-root.pem"
DOCUMENT = f"/v1/holders/demo-1/documents/{MDL}"


def accept(offer, *options, trust="demo/iaca.pem", **expected):
    Path("offer.json").write_text(json.dumps(offer))
    return run_json(f"{ACCEPT} offer.json --tx-code-file offer.json --trust {trust}", *options, **expected)


def held():
    return sorted(Path("wallet/mdocs").glob("*.mdoc"))


def await_revocation(server):
    entries = {mdocs.status_entry(mdocs.verify(file.read_bytes(), server.root)[0]) for file in held()}
    wait_until(lambda: mdocs.revoked_among(entries) == entries)


def test_our_wallet_gets_mdocs_from_credo():
    demo = Server.demo(Path("demo"))
    with credo(demo.folder, licence(photograph())) as issuer:
        for order, count in (({"tx_code": True, "dpop": True}, 3), ({}, 1)):
            offer = Wallet("demo/web-root.pem").call("POST", issuer.offers, json.dumps(order))
            (document,) = accept(offer, "--count", count)["documents"]
            assert (document["doctype"], len(document["files"])) == (MDL, count)
    (shown,) = run_json(f"mdoc-client verify {held()[0]} --trust demo/iaca.pem")["documents"]
    assert shown["namespaces"][NAMESPACE]["document_number"] == "TEST-0001"
    assert len(list(Path("wallet/mdocs").glob("*-by-*.key"))) == 4


def test_the_demos_offer_is_accepted_as_it_says_and_the_wallet_can_then_enrol():
    with start("mdoc-server demo --dir demo --port 0") as demo:
        try:
            printed = "".join(takewhile(lambda line: "Ctrl-C" not in line, demo.stdout))
            assert run("zbarimg -Sdisable -Sqrcode.enable --quiet --raw --nodbus demo/offer.png").strip() in printed
            assert "Stored 1 copy" in run("bash -c", re.search(r"echo \d{6} .*\n.*", printed)[0])
            assert "needs an enrolment" in run("mdoc-client holder present --wallet demo/wallet --all", code=2)
            assert "Enrolled" in run("bash -c", re.search(r"curl .*/enrollments .*\n.*", printed)[0])
            kinds = [it["kind"] for it in run_json("mdoc-client holder devices --wallet demo/wallet")["devices"]]
            assert sorted(kinds) == ["enrolled", "wallet"]
        finally:
            demo.terminate()


def test_a_refusal_leaves_no_wallet_and_a_run_that_failed_halfway_can_be_repeated(server):
    offer = server.offer()
    link = shlex.quote(offer["offer_uri"])
    trust = "--trust demo/iaca.pem"
    assert "--tx-code-file" in run(f"{ACCEPT} {link} {trust}", code=2)
    assert "--site-ca" in run(f"mdoc-client holder accept {link} --wallet wallet {trust}", code=1)
    assert "nothing was sent" in run(f"{ACCEPT} {link} {trust} --tx-code-file -", stdin="123", code=1)
    assert "only digits" in run(f"{ACCEPT} {link} {trust} --tx-code-file -", stdin="abcdef", code=1)
    wrong = f"{(int(offer['tx_code']) + 1) % 10**6:06}"
    assert accept({**offer, "tx_code": wrong}, code=1)["code"] == "token-refused"
    for bad in (
        "openid-credential-offer://?credential_offer=%7B",
        "https://localhost/",
        "haip-vci://?credential_offer=%5B%5D",
    ):
        assert run_json(f"{ACCEPT} {bad} {trust}", code=1)["code"] == "malformed"
    assert not Path("wallet").exists()

    assert accept(offer, trust=init_ca("other"), code=1)["code"] == "untrusted"
    assert held() == [] and not any("device" in it for it in server.admin("GET", f"{DOCUMENT}/copies")[1]["copies"])
    assert accept(offer, "--count", 2)["can_refresh"] and len(held()) == 2
    before = snapshot("wallet")
    assert accept(offer, code=1)["code"] == "token-refused" and snapshot("wallet") == before
    assert {mode(file) for file in before} == {0o600}
    haip = server.offer(tx_code=False)["offer_uri"].replace("openid-credential-offer:", "haip-vci:")
    run(f"{ACCEPT} {haip} {trust}")


def test_accepted_copies_are_shown_and_follow_their_record_until_the_wallet_is_revoked(server, site, browser):
    accept(server.offer(), "--count", 2)
    page = browser.new_page(ignore_https_errors=True)
    page.goto(site)
    page.get_by_role("button", name="Annex B").click()
    answer = f"mdoc-client holder answer {shlex.quote(page.locator('#wallet').get_attribute('href'))}"
    assert "Shared" in run(f"{answer} --wallet wallet --site-ca demo/site-ca.pem --approve all") and len(held()) == 1
    assert len(run_json("mdoc-client holder fetch --wallet wallet --count 3")["files"]) == 3

    def renewal():
        await_revocation(server)
        (outcome,) = run_json("mdoc-client holder status --wallet wallet")["renewals"]
        return outcome["dropped"], outcome["fetched"], outcome["failure"]

    server.admin("PATCH", DOCUMENT, {"namespaces": {NAMESPACE: {"family_name": "Renamed"}}})
    assert renewal() == (4, 2, None)
    assert mdocs.verify(held()[0].read_bytes(), server.root)[1][NAMESPACE]["family_name"] == "Renamed"
    server.admin("PUT", f"{DOCUMENT}/status", {"status": "suspended"})
    assert "suspended" in renewal()[2] and held() == []
    server.admin("PUT", f"{DOCUMENT}/status", {"status": "active"})
    assert renewal() == (0, 2, None)

    (device,) = server.admin("GET", "/v1/holders/demo-1/devices")[1]["devices"]
    server.admin("DELETE", f"/v1/holders/demo-1/devices/{device['id']}")
    assert "new offer" in renewal()[2]
    assert (
        run_json("mdoc-client holder status --wallet wallet")["accepted"] == [] == list(Path("wallet/mdocs").iterdir())
    )
    assert "new offer" in run("mdoc-client holder fetch --wallet wallet", code=1)


def test_what_an_interrupted_run_has_left_is_cleared_and_a_wrapped_link_is_read(server):
    Path("wallet").mkdir()
    Path("wallet/device.key").write_text("someone's own")
    offer = server.offer()
    assert "device.key already" in accept(offer, code=2)["error"]
    Path("wallet/unfinished").touch()
    Path("link.txt").write_text("\r\n".join(textwrap.wrap(offer["offer_uri"], 72)))
    typed = f"{offer['tx_code'][:3]} {offer['tx_code'][3:]}"
    run(f"{ACCEPT} --trust demo/iaca.pem link.txt --tx-code-file -", stdin=typed)

    before = set(Path("wallet/mdocs").iterdir())
    young, old = Path(f"wallet/mdocs/{int(time.time())}-00.key"), Path("wallet/mdocs/0-00.key")
    for file in (young, old):
        file.touch()
    loose = [file.stem for file in (young, old, *before)]
    Path("wallet/pending.json").write_text(json.dumps({"format": 1, "loose_keys": loose, "orders": []}))
    run("mdoc-client holder status --wallet wallet")
    assert set(Path("wallet/mdocs").iterdir()) == {young, *before}


def test_an_enrolled_wallet_keeps_accepted_copies_apart_from_its_own(server):
    enroll(server)
    own = run_json("mdoc-client holder fetch --wallet wallet")["files"]
    (document,) = accept(server.offer("demo-2"))["documents"]
    server.admin("PUT", f"{DOCUMENT}/status", {"status": "revoked"})
    run("mdoc-client holder status --wallet wallet")
    assert own != document["files"] == [str(file) for file in held()]


@pytest.mark.parametrize("version", ["1.1", "1.0"])
def test_the_issuer_and_its_status_lists_can_be_behind_nginx_with_a_private_root(version):
    server, port = Server.demo(Path("demo")), free_port()
    text = server.config.read_text().replace(
        '[openid4vci.tls]\ncertificate = "web.pem"\nkey = "web.key"', 'proxies = ["127.0.0.1"]'
    )
    server.config.write_text(text)
    server.settings |= {
        "OPENID4VCI__URL": f"https://localhost:{port}/mdl",
        "REPOSITORY__URL": f"https://localhost:{port}",
    }
    with server:
        block = re.search(r"```nginx\n(.*?)```", (ROOT / "docs/openid4vci.md").read_text(), re.DOTALL)[1]
        for old, new in {
            "443": f"127.0.0.1:{port}",
            "/etc/nginx/mdoc/fullchain.pem": Path("demo/web.pem").resolve(),
            "/etc/nginx/mdoc/privkey.pem": Path("demo/web.key").resolve(),
            "version 1.1": f"version {version}",
            "location / ": f"location / {{ proxy_pass http://127.0.0.1:{server.ports['repository']}; }} location ~ /mdl ",
            ":8445;": f":{server.ports['openid4vci']};",
        }.items():
            block = block.replace(old, str(new), 1)
        with nginx_with(port, block):
            accept(server.offer(), "--count", 2)
            assert "could not be checked" not in run("mdoc-client holder status --wallet wallet")
            assert server.admin("GET", "/v1/health")[1]["capabilities"]["openid4vci"] == "working"


def test_copies_whose_status_list_is_gone_are_replaced():
    with Server.demo(Path("demo").absolute()) as server:
        accept(server.offer(), "--count", 2)
    before = held()
    with closing(sqlite3.connect("demo/mdoc.db")) as database, database:
        database.execute("DELETE FROM status_lists")
    with server:
        run("rm -rf wallet/cache cache")
        run("mdoc-client holder status --wallet wallet")
    assert len(held()) == 2 and not set(held()) & set(before)
