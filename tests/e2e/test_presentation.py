"""The example site and the wallet, with each other in Chromium, and each against other implementations."""

import html
import json
import re
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import mdocs
import pytest
import requests
import websites
from support import code_for, enroll, init_ca, init_registry, node, run, run_json, run_manual, start, wait_until

from harness.server import MDL, NAMESPACE, Server, from_base64url

SITE_CA = "demo/site-ca.pem"


def fill_wallet(server, *options):
    enroll(server)
    run("mdoc-client holder fetch --wallet wallet", *options)


def answer(link, origin="localhost", approve="all", flags="", **options):
    return run_json(
        f"mdoc-client holder answer --wallet wallet --site-ca {SITE_CA} --approve {approve} {flags} --origin",
        origin,
        link,
        **options,
    )


def begin(browser, site, annex):
    page = browser.new_page(ignore_https_errors=True)
    page.goto(site)
    page.get_by_role("button", name=f"Annex {annex}").click()
    return page, page.locator("#wallet").get_attribute("href")


def shown(page, url):
    page.goto(url)
    return page.get_by_role("heading").inner_text()


def test_the_site_shows_the_result_by_either_annex(server, site, browser):
    fill_wallet(server, "--count", "2")

    def verdict(annex, **options):
        page, link = begin(browser, site, annex)
        return shown(page, answer(link, **options)["redirect_uri"] or f"{site}/result"), page.locator(
            "p"
        ).first.inner_text()

    for annex in "AB":
        assert verdict(annex, approve="none")[0] == "Nothing was shared"
        assert verdict(annex)[0] == "You are over 18"
    assert len(list(Path("wallet/mdocs").glob("*.mdoc"))) == 1 and "Showed localhost age_over_18" in run(
        "mdoc-client holder history --wallet wallet"
    )
    said = run(
        f"mdoc-client holder answer --wallet wallet --site-ca {SITE_CA}", begin(browser, site, "B")[1], stdin="none\n"
    )
    assert all(words in said for words in ('verified reader "Example age check"', "age_over_18", "shown before"))
    assert "--site-ca" in run(
        "mdoc-client holder answer --wallet wallet --approve all", begin(browser, site, "B")[1], code=1
    )

    run("mdoc-client holder fetch --wallet wallet --count 2 --mac --curve brainpoolP320r1")
    assert [verdict(annex)[0] for annex in "AB"] == ["You are over 18"] * 2
    server.admin("PUT", f"/v1/holders/demo-1/documents/{MDL}/status", {"status": "revoked"})
    for annex in "AB":
        wait_until(
            lambda annex=annex: (
                verdict(annex, flags="--offline") == ("Refused", "the document is revoked, by its status list")
            )
        )


def test_a_forwarded_link_gains_its_sender_nothing(server, site, browser):
    fill_wallet(server)
    (sender, link), (victim, _) = begin(browser, site, "B"), begin(browser, site, "B")
    redirect = answer(link)["redirect_uri"]
    for path in ("result", "result?code=", "waiting"):
        assert shown(sender, f"{site}/{path}") == "Your wallet has answered"
    for page in (victim, browser.new_page(ignore_https_errors=True)):
        assert shown(page, redirect) == "Nothing to show"
    assert shown(sender, redirect) == "You are over 18"
    for origin in ("sender.example.com", ""):
        sender, link = begin(browser, site, "A")
        assert "the link came from" in answer(link, origin, code=1)["error"]
        assert shown(sender, f"{site}/result") == "Refused"


def visit(server, site, annex):
    """A browser, the site's link, and an mdoc with its key."""
    browser, key = requests.Session(), mdocs.new_key()
    browser.verify, browser.trust_env = SITE_CA, False
    link = html.unescape(re.search('href="(mdoc.*?)"', browser.post(f"{site}/start/{annex}").text)[1])
    issued = server.admin("POST", f"/v1/holders/demo-1/documents/{MDL}/mdoc", {"device_key": mdocs.jwk(key)})[1]
    return browser, link, issued["issuer_signed"], key


def test_a_wallet_written_from_the_specification_answers_by_annex_a(server, site):
    for curve in websites.COSE_CURVES:
        browser, link, mdoc, key = visit(server, site, "a")

        def post(url, body):
            reply = requests.post(url, body, headers={"Content-Type": "application/cbor"}, verify=SITE_CA, timeout=30)
            assert (reply.status_code, reply.headers["Content-Type"]) == (200, "application/cbor"), reply.text
            return reply.content

        asked, last = websites.answer_by_annex_a(link, post, from_base64url(mdoc), key, curve)
        assert (asked, last) == ({"docType": MDL, "nameSpaces": {NAMESPACE: {"age_over_18": False}}}, {"status": 20})
        assert "You are over 18" in browser.get(f"{site}/result").text


def test_other_libraries_are_the_wallet_by_annex_b(server, site):
    for curve, by_mac in (
        ("P-256", False),
        ("P-256", True),
        ("P-384", False),
        ("P-521", True),
        ("X25519", False),
        ("BP-256", False),
        ("BP-512", True),
    ):
        browser, link, mdoc, key = visit(server, site, "b")
        request_object = browser.get(parse_qs(urlsplit(link).query)["request_uri"][0]).text
        made = node(
            "annex-b.js",
            requestObject=request_object,
            issuerSigned=mdoc,
            deviceKey=websites.private_jwk(key),
            byMac=by_mac,
            curve=curve,
        )
        request = made["request"]
        recipient = next(each for each in request["client_metadata"]["jwks"]["keys"] if each["crv"] == curve)
        form = {
            "response": made["jwe"]
            or websites.encrypt(made["response"], recipient, made["mdocGeneratedNonce"], request["nonce"])
        }
        first, again = (browser.post(request["response_uri"], form) for _ in range(2))
        assert "You are over 18" in browser.get(first.json()["redirect_uri"]).text and "answered already" in again.text


def certify_site(server):
    root = init_ca("web", repository=server.repository_url)
    run("mdoc-pki issue tls-server --dir web --name Site --dns localhost --out site")
    return root


@pytest.mark.parametrize("by_mac", [False, True])
def test_other_libraries_are_the_site_by_annex_b(server, by_mac):
    fill_wallet(server, *["--mac"] * by_mac)
    root = certify_site(server)
    for curve in ["P-256"] if by_mac else websites.CURVES:
        with websites.SiteByAnnexB(curve, "family_name") as site:
            assert (
                run_json(f"mdoc-client holder answer --wallet wallet --approve all --site-ca {root}", site.link)[
                    "redirect_uri"
                ]
                == site.url + "done"
            )
        response, header = websites.decrypt(site.jwe, site.key), json.loads(from_base64url(site.jwe.split(".")[0]))
        assert (
            curve.startswith("BP")
            or node("annex-b.js", jwe=site.jwe, key=websites.private_jwk(site.key, curve)) == response
        )
        assert (header["kid"], from_base64url(header["apv"]).decode(), response["state"]) == ("one", site.nonce, "kept")
        assert response["presentation_submission"]["descriptor_map"] == [{"id": MDL, "format": "mso_mdoc", "path": "$"}]
        assert (b"deviceMac" in from_base64url(response["vp_token"])) == by_mac
        handover = {
            "clientId": "localhost",
            "responseUri": site.url,
            "mdocGeneratedNonce": from_base64url(header["apu"]).decode(),
        }
        given = {
            "response": response["vp_token"],
            "root": server.root.read_text(),
            "readerKey": websites.private_jwk(site.key) if by_mac else None,
        }
        for nonce in (site.nonce, "another"):
            verdict = node(
                "verify-mdoc.js", judge="owf", handover={**handover, "verifierGeneratedNonce": nonce}, **given
            )
            assert bool(verdict["failed"]) == (nonce == "another"), verdict


@pytest.mark.parametrize("form", ["rical", "etsi", "trust file"])
def test_the_wallet_trusts_a_readers_ca_through_a_rical(server, form):
    fill_wallet(server)
    root, provider, readers = (
        certify_site(server),
        init_registry("rical"),
        init_ca("readers", kind="plain", repository=server.repository_url),
    )
    run(f"mdoc-vical add {readers} --dir rical --contact a")
    run("mdoc-vical sign --dir rical --etsi")
    # Our reader profile has no host name, so OpenSSL makes this one.
    names = "-addext subjectAltName=DNS:localhost -addext extendedKeyUsage=1.0.18013.5.1.6 -addext basicConstraints=CA:FALSE"
    (ca_key,) = (
        file
        for file in Path("readers/keys").iterdir()
        if run(f"openssl pkey -pubout -in {file}") == run(f"openssl x509 -noout -pubkey -in {readers}")
    )
    run(
        f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=Shop {names} -CA {readers} -CAkey {ca_key} -keyout shop.key -out shop.pem"
    )
    Path("trust.toml").write_text(
        "[[list]]\nfor = 'readers'\nsource = 'rical/issues/1.rical'\nroot = 'rical-signer.pem'"
    )
    flags = {
        "rical": ["--rical", "rical/issues/1.rical", "--rical-root", provider],
        "etsi": ["--rical", "rical/issues/1.jws", "--rical-root", "rical-signer.pem"],
        "trust file": ["--trust-file", "trust.toml"],
    }[form]
    with websites.SiteByAnnexB("P-256", "webapi_info", signer="shop") as site:
        command = f"mdoc-client holder answer --wallet wallet --approve all --site-ca {root}"
        assert "not trusted" in run(command, site.link, code=1)
        assert '"Shop"' in run(command, site.link, *flags)

    # What it asked for is a token, with which it goes on by server retrieval.
    (document,) = mdocs.strictly(from_base64url(websites.decrypt(site.jwe, site.key)["vp_token"]))["documents"]
    version, url, token = mdocs.unwrap(document["deviceSigned"]["nameSpaces"])[NAMESPACE]["webapi_info"]
    assert (version, url, "nameSpaces" in document["issuerSigned"]) == (1, server.issuer_url, False)
    with start("mdoc-client holder consent --wallet wallet --approve all"):
        assert "Specimen" in run(
            f"mdoc-client retrieve {code_for(server, token)} --trust {server.root} --element family_name"
        )


def test_the_manual_fills_a_wallet():
    with Server.demo(Path("mdoc-demo")):
        assert "Stored 5 copies" in run_manual("docs/presentation.md")
