"""Our issuer, judged by other makers' wallets."""

import json
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import mdocs
import pytest
from issuers import configure, hear, say, script, sign_in_provider, verified, wallet_provider
from playwright.sync_api import expect
from support import node, photograph, run, run_json, run_manual, snapshot, start, wait_until
from websites import private_jwk

from harness.ports import free_port
from harness.server import MDL, Server, from_base64url, licence
from harness.wallet import Key, Wallet

HAIP = "require_wallet = true\nrequire_keys = true\nkey_storage = ['iso_18045_high']"
HIGH = {"key_storage": ["iso_18045_high"]}
ACCOUNTS = {
    "holder": {"licence": "TEST-0001", "licence_verified": True},
    "namesake": {"licence": "TEST-0001", "licence_verified": False, "family_name": "Specimen"},
}


@pytest.fixture
def demo(monkeypatch):
    """It is not running yet."""
    monkeypatch.setenv("NODE_EXTRA_CA_CERTS", str(Path("demo/web-root.pem").absolute()))
    return Server.demo(Path("demo").absolute())


@pytest.fixture
def callback():
    """Where a wallet's browser comes back to."""

    class Page(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer(("127.0.0.1", 0), Page) as app:
        threading.Thread(target=app.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{app.server_port}/callback"
        app.shutdown()


def take(offer, **options):
    with script("vci-wallet.js", offer=offer["offer_uri"], txCode=offer.get("tx_code"), **options) as wallet:
        return hear(wallet)


def sign_in(page, url, login):
    page.context.clear_cookies()
    page.goto(url)
    page.locator("[name=login]").fill(login)
    page.keyboard.press("Enter")


def test_openid4vc_and_sphereon_redeem_offers_and_take_the_metadata_for_1_0(demo):
    with demo:
        demo.put_licence("holder", licence(photograph()))
        got = take(demo.offer("holder"), dpop=True, count=10, refresh=True, notify="credential_accepted")
        assert (got["version"], got["tokenType"], [len(batch) for batch in got["batches"]]) == ("V1", "DPoP", [10, 10])
        plain = take(demo.offer("holder", tx_code=False))
        assert (plain["tokenType"], plain["hasRefreshToken"]) == ("Bearer", False)
        offer = demo.offer("holder")
        assert take({**offer, "tx_code": "000000x"})["error"] == "invalid_grant"
        of_sphereon = node("sphereon-wallet.js", offer=offer["offer_uri"], txCode=offer["tx_code"])
        assert take(offer)["error"] == "invalid_grant"

        copies = [*got["batches"][0], *got["batches"][1], *plain["batches"][0], of_sphereon]
        assert {(it["document_number"], it["age_over_18"]) for it in verified(demo, copies)} == {("TEST-0001", True)}
        entries = {mdocs.status_entry(mdocs.verify(from_base64url(it["credential"]), demo.root)[0]) for it in copies}
        assert len(entries) == 22
        demo.admin("PUT", f"/v1/holders/holder/documents/{MDL}/status", {"status": "suspended"})
        wait_until(lambda: mdocs.revoked_among(entries) == entries)


@pytest.mark.parametrize("form", ["jwt", "attestation"])
def test_openid4vc_meets_the_demand_for_both_attestations(demo, form):
    attestation = {**wallet_provider(demo, HAIP), "wallet": True, "keys": form, "keyClaims": HIGH}
    with demo:
        got = take(demo.offer(), dpop=True, count=3, refresh=True, attestation=attestation)
        assert len(verified(demo, [copy for batch in got["batches"] for copy in batch])) == 6
        assert (
            take(demo.offer(), clientId="app", attestation={**attestation, "wallet": False})["error"]
            == "invalid_client"
        )
        assert take(demo.offer(), attestation={**attestation, "keyClaims": {}})["error"] == "invalid_proof"


@pytest.mark.parametrize("in_id_token", [True, False])
def test_openid4vc_sends_the_holder_to_sign_in_with_chromium(demo, browser, callback, in_id_token):
    attestation = {**wallet_provider(demo, HAIP), "wallet": True, "keys": "jwt", "keyClaims": HIGH}
    attestation["walletClaims"] = {"wallet_name": "<b>Fictional Wallet"}
    Path("demo/logo.svg").write_text(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 2 2'><circle cx='1' cy='1' r='1'/></svg>"
    )
    dutch = "locale = 'nl'\nname = 'Verzonnen Dienst'\nlogo = 'logo.svg'\ntexts.agree = 'Toevoegen'\n"
    configure(
        demo,
        f"[[openid4vci.display]]\n{dutch}documents.'{MDL}' = {{ name = 'Rijbewijs', labels.family_name = 'Achternaam' }}\n",
    )
    demo.settings["OPENID4VCI__REQUIRE_DPOP"] = "true"
    page, complaints = (
        browser.new_page(ignore_https_errors=True, locale="nl-BE", viewport={"width": 360, "height": 800}),
        [],
    )
    page.on("console", lambda message: "Content Security Policy" in message.text and complaints.append(message.text))
    with sign_in_provider(demo, ACCOUNTS, in_id_token), demo:
        demo.put_licence("holder", licence(photograph()))
        page.goto(demo.issuance_url)
        page.get_by_role("link", name="Rijbewijs").click()
        page.screenshot(path="offer.png", full_page=True)
        page.get_by_alt_text("QR").screenshot(path="code.png")
        link = page.get_by_role("link", name="Open the wallet").get_attribute("href")
        assert run("zbarimg -Sdisable -Sqrcode.enable --quiet --raw --nodbus code.png").strip() == link

        options = {"offer": link, "dpop": True, "refresh": True, "redirectUri": callback, "attestation": attestation}
        with script("vci-wallet.js", **options) as wallet:
            sign_in(page, hear(wallet)["open"], "namesake")
            expect(page.get_by_role("alert")).to_contain_text("does not say for certain")
            page.get_by_role("link", name="Back to your wallet").click()
            say(wallet, callback=page.url)
            assert hear(wallet)["error"] == "access_denied"

        with script("vci-wallet.js", **options) as wallet:
            sign_in(page, hear(wallet)["open"], "holder")
            expect(page.get_by_role("main")).to_contain_text("AchternaamSpecimen")
            page.reload()
            expect(page.locator("#wallet")).to_have_text("<b>Fictional Wallet")
            page.screenshot(path="consent.png", full_page=True)
            assert page.evaluate("[...document.images].map(it => it.naturalWidth > 0)") == [True, True]
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            page.get_by_role("button", name="Toevoegen").click()
            page.wait_for_url(f"{callback}?**")
            say(wallet, callback=page.url)
            got = hear(wallet)
        assert [it["document_number"] for it in verified(demo, [batch[0] for batch in got["batches"]])] == [
            "TEST-0001"
        ] * 2
    assert complaints == [] and "TEST-0001" not in demo.log


def test_our_wallet_signs_in_as_a_registered_client(demo, browser):
    configure(
        demo, "[[openid4vci.client]]\nid = 'cli'\nname = 'Terminal'\nredirect_uris = ['http://127.0.0.1/callback']\n"
    )
    page = browser.new_page(ignore_https_errors=True)
    with sign_in_provider(demo, ACCOUNTS), demo:
        demo.put_licence("holder", licence(photograph()))
        page.goto(f"{demo.issuance_url}/offers/{MDL}")
        page.get_by_alt_text("QR").screenshot(path="offer.png")
        accept = f"mdoc-client holder accept offer.png --wallet wallet --trust {demo.root} --site-ca demo/web-root.pem --json"
        assert "--client-id" in run(accept, code=2)
        for button, code in (("Cancel", 1), ("Add to my wallet", 0)):
            with start(f"{accept} --client-id cli") as wallet:
                sign_in(page, [wallet.stderr.readline() for _ in range(2)][1].strip(), "holder")
                page.get_by_role("button", name=button).click()
                answer = json.loads(wallet.communicate()[0])
            assert (wallet.returncode, answer.get("code")) == (code, "forbidden" if code else None)
        assert [it["name"] for it in demo.admin("GET", "/v1/holders/holder/devices")[1]["devices"]] == ["Terminal"]


@pytest.mark.parametrize("cipher", ["A128GCM", "A256GCM"])
def test_jose_encrypts_a_request_and_opens_the_answer(demo, cipher):
    demo.settings["OPENID4VCI__REQUIRE_ENCRYPTION"] = "true"
    with demo:
        wallet, offer, key, own = Wallet("demo/web-root.pem"), demo.offer(), Key(), Key()
        wallet.open(offer["offer_uri"])
        assert wallet.redeem(offer["tx_code"]) == 200
        wish = {"credential_response_encryption": {"jwk": {**own.jwk, "alg": "ECDH-ES"}, "enc": cipher}}
        (theirs,) = wallet.issuer["credential_request_encryption"]["jwks"]["keys"]
        request = node("jwe.js", encrypt=wallet.credential_request([key]) | wish, jwk=theirs, enc=cipher)
        status, answer = wallet.post_with_token("credential_endpoint", request, "application/jwt")
        assert status == 200, answer
        (item,) = node("jwe.js", decrypt=answer.decode(), jwk=private_jwk(own.private))["credentials"]
        verified(demo, [{**item, "key": key.jwk}])


def test_one_of_64_wallets_on_two_replicas_gets_the_code_and_changes_replica_at_each_step(database):
    first = Server.demo(Path("demo").absolute(), *database)
    with first, first.replica() as second:
        hosts = [f"localhost:{replica.ports['openid4vci']}" for replica in (first, second)]
        offer, barrier = second.offer(), threading.Barrier(64)

        def attempt(number):
            wallet = Wallet("demo/web-root.pem")
            wallet.route_to = hosts[number % 2]
            wallet.open(offer["offer_uri"])
            barrier.wait()
            return wallet.redeem(offer["tx_code"]), wallet

        with ThreadPoolExecutor(64) as pool:
            outcomes = sorted(pool.map(attempt, range(64)), key=lambda outcome: outcome[0])
        assert [status for status, _ in outcomes] == [200] + [400] * 63
        wallet = outcomes[0][1]

        def elsewhere():
            (wallet.route_to,) = set(hosts) - {wallet.route_to}
            return wallet

        request = json.dumps(elsewhere().credential_request([Key()]))
        answer = json.loads(elsewhere().post_with_token("credential_endpoint", request)[1])
        notice = json.dumps({"notification_id": answer["notification_id"], "event": "credential_accepted"})
        assert elsewhere().post_with_token("notification_endpoint", notice)[0] == 204
        secrets = [offer["tx_code"], wallet.tokens["refresh_token"].split(".")[1], wallet.tokens["access_token"]]
        assert (
            elsewhere().ask_for_token({"grant_type": "refresh_token", "refresh_token": wallet.tokens["refresh_token"]})
            == 200
        )
        assert len(elsewhere().fetch([Key()])) == 1
        told = first.metrics().encode() + b"".join(
            content for file, content in snapshot("demo").items() if file.name.startswith(("mdoc.db", "log-"))
        )
    assert not any(
        f'"{secret}"'.encode() in told or (len(secret) > 6 and secret.encode() in told) for secret in secrets
    )


@pytest.mark.parametrize("how", ["restore", "gap"])
def test_setting_the_database_back_ends_offers_and_access_tokens_and_revives_no_wallet(demo, how):
    config = f"--config {demo.config}"
    wallets = [Wallet("demo/web-root.pem") for _ in range(3)]
    kept, revoked, late = wallets
    with demo:
        offers = [demo.offer() for _ in wallets]
        for wallet, offer in zip(wallets, offers, strict=True):
            wallet.open(offer["offer_uri"])
        assert [kept.redeem(offers[0]["tx_code"]), revoked.redeem(offers[1]["tx_code"])] == [200, 200]
        run(f"mdoc-server backup {config} --out backup")
        demo.admin("DELETE", f"/v1/holders/demo-1/devices/{revoked.tokens['refresh_token'].split('.')[0]}")
        request = json.dumps(kept.credential_request([Key()]))
    if how == "restore":
        run(
            f"env MDOC__DATABASE__URL=sqlite:new.db mdoc-server restore backup {config} --old-database sqlite:demo/mdoc.db"
        )
        demo.settings["DATABASE__URL"] = "sqlite:new.db"
    else:
        run(f"mdoc-server gap open {config} --since 2020-01-01T00:00:00Z")
        demo.options = ["--accept-gap-since", "2020-01-01T00:00:00Z"]

    for wallet in wallets:
        wallet.connections.clear()
    with demo:
        assert (late.redeem(offers[2]["tx_code"]), kept.post_with_token("credential_endpoint", request)[0]) == (
            400,
            401,
        )
        forms = [{"grant_type": "refresh_token", "refresh_token": it.tokens["refresh_token"]} for it in (kept, revoked)]
        assert [kept.ask_for_token(forms[0]), revoked.ask_for_token(forms[1])] == [200, 400]
        assert len(kept.fetch([Key()])) == 1


def test_a_renewed_rsa_certificate_is_served_without_a_restart_and_health_watches_it(demo):
    def renew(host, days):
        run(
            f"openssl req -x509 -newkey rsa:2048 -noenc -days {days} -subj /CN={host} -addext subjectAltName=DNS:{host} -keyout new.key -out new.pem"
        )
        Path("new.key").replace("demo/web.key")
        Path("new.pem").replace("demo/web.pem")
        wait_until(
            lambda: (
                ssl.get_server_certificate(("localhost", demo.ports["openid4vci"])) == Path("demo/web.pem").read_text()
            )
        )
        judgement = demo.admin("GET", "/v1/health")[1]
        return judgement["capabilities"]["openid4vci"], [it["code"] for it in judgement["findings"]]

    with demo:
        assert renew("localhost", 90) == ("working", [])
        Wallet("demo/web.pem").open(demo.offer()["offer_uri"])
        assert renew("localhost", 10) == ("at-risk", ["certificate-ending"])
        assert renew("other.example.com", 90) == ("failing", ["host-differs"])


def test_the_manual_leads_from_a_running_server_to_a_first_offer(monkeypatch):
    """After the page on production, whose server it goes on with."""
    Path("portrait.jpg").write_bytes(photograph())
    Path("passphrase").write_text("throwaway\n")
    web = Server.demo(Path("web")).folder
    ports = {name: free_port() for name in ("ISSUER", "REPOSITORY", "ADMIN", "WALLETS")}
    for name in ("ISSUER", "REPOSITORY", "ADMIN"):
        monkeypatch.setenv(f"MDOC__{name}__LISTEN", f"127.0.0.1:{ports[name]}")
    Path("fullchain.pem").write_text((web / "web.pem").read_text())
    Path("privkey.pem").write_text((web / "web.key").read_text())
    monkeypatch.setenv("SSL_CERT_FILE", str((web / "web-root.pem").absolute()))
    names = {
        "mdl.example.com": f"localhost:{ports['ISSUER']}",
        f"--dns localhost:{ports['ISSUER']}": "--dns localhost",
        "pki.example.com": f"localhost:{ports['REPOSITORY']}",
        ":8444": f":{ports['ADMIN']}",
        "wallet.example.com": f"localhost:{ports['WALLETS']}",
        "0.0.0.0:8445": f"127.0.0.1:{ports['WALLETS']}",
    }
    assert f"Stored 10 copies of {MDL}" in run_manual(["docs/production.md", "docs/openid4vci.md"], names)
    (accepted,) = run_json("mdoc-client holder status --wallet wallet")["accepted"]
    assert accepted["copies"] == 10
