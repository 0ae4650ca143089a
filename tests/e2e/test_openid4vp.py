"""The verifier against a wallet made of other people's libraries, and our wallet against their sites."""

import json
import re
from pathlib import Path

import pytest
import requests
from issuers import hear, script
from support import node, run, start
from wallets import OthersWallet, elements, fill_our_wallet, our_wallet

from harness.credo import credo_verifier
from harness.server import MDL, NAMESPACE, Server
from harness.verifier import Verifier

ADULT = {"age_over_18": True}


@pytest.fixture
def wallet(server, verifier):
    return OthersWallet.issued_by(server, verifier)


def by_link(verifier, wallet, order=None, **options):
    started = verifier.ask(**order or {})
    done = wallet.follow(started["link"], **options)
    assert done["status"] == 200, done
    return verifier.result(started, done["reply"].get("redirect_uri"))[1]


def in_browser(verifier, wallet, protocol, order=None, **options):
    started = verifier.ask(**order or {})
    (request,) = (it for it in started["dc_api"]["requests"] if it["protocol"] == protocol)
    return verifier.from_browser(started, wallet.answer(request, **options)["answer"])[1]


def licence_query(*ids, **members):
    claims = [{"id": id, "path": [NAMESPACE, id], "intent_to_retain": False} for id in ids]
    return {"id": "mdl", "format": "mso_mdoc", "meta": {"doctype_value": MDL}, "claims": claims, **members}


def test_their_wallet_answers_by_link_and_by_each_browser_protocol(verifier, wallet):
    for options in [{}, {"enc": "A128GCM", "method": "post"}, {"mac": True}]:
        assert elements(by_link(verifier, wallet, **options)) == ADULT
    assert elements(by_link(verifier, wallet, {"profile": "age"})) == ADULT
    assert elements(in_browser(verifier, wallet, "openid4vp-v1-signed")) == ADULT

    started = verifier.ask(elements={NAMESPACE: ["family_name", "age_over_19"]})
    answered = wallet.answer(started["dc_api"]["requests"][1])
    assert answered["readerAuthAll"] == 1 and answered["request"]["docRequests"][0]["readerAuth"]
    assert answered["deviceRequestInfo"] == {"useCases": [{"mandatory": True, "documentSets": [[0]]}]}
    result = verifier.from_browser(started, answered["answer"])[1]
    assert set(elements(result)) == {"family_name", "age_over_21"} and result["is_over"] == {"19": True}
    assert result["documents"][0]["holder_binding"] and result["documents"][0]["authority"]["lists"] == ["demo"]

    assert by_link(verifier, wallet, decline=True) == {"state": "declined"}
    for protocol in ("openid4vp-v1-signed", "org-iso-mdoc"):
        assert in_browser(verifier, wallet, protocol, decline=True) == {"state": "declined"}

    with verifier.replica(SIGNER__0__FOR="['link']", SIGNER__0__DNS_NAME="localhost") as unsigned:
        assert elements(by_link(unsigned, wallet)) == ADULT
        for protocol in ("openid4vp-v1-unsigned", "org-iso-mdoc"):
            assert elements(in_browser(unsigned, wallet, protocol)) == ADULT


def test_their_wallet_chooses_among_a_querys_alternatives_and_is_held_to_it(verifier, wallet):
    sets = [["given_name", "eye_colour", "hair_colour", "weight"], ["given_name"]]
    pid = {**licence_query("family_name"), "id": "pid", "meta": {"doctype_value": "eu.europa.ec.eudi.pid.1"}}
    credentials = [pid, licence_query(*sets[0], claim_sets=sets)]
    order = {"dcql": {"credentials": credentials, "credential_sets": [{"options": [["pid"], ["mdl"]]}]}}
    assert set(elements(by_link(verifier, wallet, order))) == {"given_name"}
    assert set(elements(in_browser(verifier, wallet, "org-iso-mdoc", order))) == {"given_name"}

    more = by_link(verifier, wallet, elements=["age_over_18", "birth_date"])
    assert elements(more) == ADULT and "birth_date" in more["documents"][0]["warnings"][0]
    less = by_link(verifier, wallet, {"query": "driver"}, elements=["family_name"])
    assert (less["state"], less["code"]) == ("refused", "not-returned") and "documents" not in less


def test_a_wrong_transcript_is_refused_and_the_operator_sees_what_was_expected(verifier, wallet):
    started = verifier.ask()
    for mistake in ("no-thumbprint", "null-thumbprint", "other-order", "other-nonce"):
        assert wallet.follow(started["link"], mistake=mistake)["status"] == 400
        refused = verifier.result(started)[1]
        assert (refused["state"], refused["code"]) == ("refused", "misdirected")
        assert refused["expected"]["client_id"].startswith("x509_hash:")

    signed, iso = started["dc_api"]["requests"]
    elsewhere = {"transcriptOrigin": "https://phishing.example"}
    with_slash = {"transcriptOrigin": f"{verifier.url}/"}
    for request, options in [
        (signed, {"mistake": "link-handover"}),
        (signed, elsewhere),
        (iso, elsewhere),
        (iso, with_slash),
    ]:
        refused = verifier.from_browser(started, wallet.answer(request, **options)["answer"])[1]
        assert (refused["code"], refused["expected"]["origin"]) == ("misdirected", verifier.url)
        logged = json.loads(verifier.log_file.read_text().splitlines()[-1])
        assert {name: logged[name] for name in refused["expected"]} == refused["expected"]
    assert all("error" in wallet.answer(request, origin="https://phishing.example") for request in (signed, iso))
    assert elements(verifier.from_browser(started, wallet.answer(iso)["answer"])[1]) == ADULT


def test_other_wallets_oddities_are_read_and_their_faults_spend_nothing(server, verifier, wallet):
    for mistake in ("no-state", "anchor-in-chain", "empty-device-chain"):
        assert elements(by_link(verifier, wallet, mistake=mistake, iaca=server.root.read_text())) == ADULT

    started = verifier.ask()
    for mistake, cause in [
        ("wrong-state", "state"),
        ("other-key", "decrypted"),
        (["plain", "null-thumbprint"], "encrypted"),
    ]:
        done = wallet.follow(started["link"], mistake=mistake)
        assert done["status"] == 400 and cause in done["reply"]["error_description"]
    assert verifier.result(started) == (200, {"state": "waiting"})

    request_uri = done["responseUri"].replace("/response", "/request")
    as_members = requests.post(request_uri, {"vp_formats_supported": "{}"}, verify=verifier.web_ca)
    assert as_members.text == requests.get(request_uri, verify=verifier.web_ca).text
    assert as_members.headers["Content-Type"] == "application/oauth-authz-req+jwt"
    assert "request_uri_method" not in done["request"]
    assert wallet.follow(started["link"], decline=True, mistake="plain")["status"] == 200


def test_a_forwarded_link_a_replay_and_a_used_response_code_gain_nothing(server, verifier, wallet):
    started, victims_own = verifier.ask(), verifier.ask()
    later = wallet.answer(started["dc_api"]["requests"][0])["answer"]
    done = wallet.follow(started["link"])
    redirect_uri = done["reply"]["redirect_uri"]
    assert redirect_uri.startswith(f"{verifier.url}/?response_code=") and started["id"] not in started["link"]

    def post_again(uri):
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        return requests.post(uri, done["form"], headers=headers, verify=verifier.web_ca)

    assert verifier.result(started)[0] == verifier.result(started, f"{redirect_uri}x")[0] == 403
    assert verifier.result(victims_own, redirect_uri)[0] == 403
    assert post_again(done["responseUri"]).status_code == 400
    assert post_again(wallet.follow(victims_own["link"], send=False)["responseUri"]).status_code == 400
    assert verifier.from_browser(started, later)[1]["code"] == "misdirected"

    assert elements(verifier.result(started, redirect_uri)[1]) == ADULT
    assert verifier.result(started, redirect_uri)[0] == post_again(done["responseUri"]).status_code == 404

    answer = wallet.answer(victims_own["dc_api"]["requests"][1])["answer"]
    assert verifier.from_browser(verifier.ask(), answer)[1]["state"] == "refused"
    assert [verifier.from_browser(victims_own, answer)[0] for _ in "12"] == [200, 404]


def test_whoever_forwards_a_link_cannot_tell_the_verdicts_apart(tmp_path, verifier, wallet):
    with Server.demo(tmp_path / "other") as other:
        stranger = OthersWallet.issued_by(other, verifier)
    seen, states = [], []
    for holder, options in [(wallet, {}), (wallet, {"decline": True}), (stranger, {})]:
        started = verifier.ask()
        done = holder.follow(started["link"], **options)
        request = requests.get(done["responseUri"].replace("/response", "/request"), verify=verifier.web_ca)
        probe = verifier.from_browser(started, {"protocol": "org-iso-mdoc", "data": {}})
        seen.append((verifier.result(started), request.status_code, request.text, probe))
        result = verifier.result(started, done["reply"]["redirect_uri"])[1]
        states.append((result["state"], result.get("code")))
    assert seen[0] == seen[1] == seen[2]
    assert states == [("verified", None), ("declined", None), ("refused", "untrusted")]


def test_our_wallet_answers_credo_and_a_site_of_annex_c(server, verifier):
    fill_our_wallet(server)
    for name in ("site", "reader"):
        Path(name).write_text("".join((verifier.folder / f"{name}.{kind}").read_text() for kind in ("key", "pem")))
    roots = verifier.web_ca, verifier.reader_ca
    origin = "https://shop.example"
    with credo_verifier(Path("site"), Path("reader"), server.root) as (_, url):

        def post(path, body=None):
            return requests.post(f"{url}/requests{path}", json=body or {}, verify=verifier.web_ca).json()

        for mode, prefix in [
            ("direct_post.jwt", "x509_hash"),
            ("direct_post", "x509_san_dns"),
            ("direct_post", "none"),
            ("dc_api.jwt", "x509_hash"),
            ("dc_api", "none"),
        ]:
            dcql = {"credentials": [licence_query("age_over_18")]}
            made = post("", {"dcql": dcql, "response_mode": mode, "prefix": prefix, "origin": origin})
            request = made.get("link", "").replace("openid4vp://", "haip-vp://") or made
            said = our_wallet(request, *roots, origin=origin)
            if "answer" in said:
                assert post(f"/{made['id']}/dc-api", said["answer"]) == {}
            result = post(f"/{made['id']}/result")
            assert result["state"] == "verified", result
            assert result["documents"][0]["namespaces"] == {NAMESPACE: ADULT}
        made = post("", {"dcql": dcql, "response_mode": "direct_post.jwt", "prefix": "x509_hash"})
        assert our_wallet(made["link"], verifier.web_ca, code=1)["code"] == "untrusted"
        assert our_wallet(made["link"], *roots, approve="none")["shared"] == []

    made = node("annex-c-site.js", origin=origin, elements=["age_over_18"], signer=Path("reader").read_text())
    answer = our_wallet({"protocol": "org-iso-mdoc", "data": made["data"]}, *roots, origin=origin)["answer"]
    judged = node("annex-c-site.js", origin=origin, **made, response=answer["data"], iaca=server.root.read_text())
    assert judged == {"elements": ADULT}
    assert "Showed shop.example age_over_18" in run("mdoc-client holder history --wallet wallet")


def test_a_licence_is_issued_shown_changed_refused_and_refreshed_with_no_wallet_code_of_ours(
    server, tmp_path, monkeypatch
):
    with Verifier.demo(server.folder, tmp_path / "verifier").with_movable_clock() as verifier:
        Path("web-roots.pem").write_text(verifier.web_ca.read_text() + (server.folder / "web-root.pem").read_text())
        monkeypatch.setenv("NODE_EXTRA_CA_CERTS", str(tmp_path / "web-roots.pem"))

        def receive(**given):
            with script("vci-wallet.js", keep=True, **given) as process:
                got = hear(process)
            copy = got["batches"][0][0]
            return OthersWallet(verifier, copy["credential"], copy["privateKey"]), got["state"]

        def categories(result):
            return [it["vehicle_category_code"] for it in elements(result)["driving_privileges"]]

        def set_categories(*codes):
            change = {NAMESPACE: {"driving_privileges": [{"vehicle_category_code": code} for code in codes]}}
            assert server.admin("PATCH", f"/v1/holders/demo-1/documents/{MDL}", {"namespaces": change})[0] == 200

        set_categories("A", "B")
        offer = server.offer()
        old, state = receive(offer=offer["offer_uri"], txCode=offer["tx_code"], dpop=True)
        assert categories(by_link(verifier, old, {"query": "driver"})) == ["A", "B"]

        set_categories("B")
        old.await_revocation(server)
        # The status list's own time to live.
        verifier.move_clock(21)
        for refused in (by_link(verifier, old), in_browser(verifier, old, "org-iso-mdoc")):
            assert (refused["state"], refused["code"]) == ("refused", "revoked")

        new, _ = receive(resume=state)
        result = by_link(verifier, new, {"query": "driver"})
        assert categories(result) == ["B"]
    personal = [*(value for value in elements(result).values() if isinstance(value, str)), "demo-1", "/wallet/"]
    assert "judged" in verifier.log and [text for text in personal if text in verifier.log] == []
    assert all(json.loads(line) for line in verifier.log.splitlines())


def test_the_holder_approves_the_very_request_that_is_answered(server, verifier):
    fill_our_wallet(server, 1)
    started = verifier.ask(cross_device=True)
    roots = f"--site-ca {verifier.web_ca} --site-ca {verifier.reader_ca}"
    with start(f"mdoc-client holder answer '{started['link']}' --wallet wallet {roots}") as command:
        assert any("Share all" in line for line in command.stderr)
        command.communicate("all\n")
    assert elements(verifier.result(started)[1]) == ADULT
    fetches = 'route="/wallet/{token}/request",status="200"} 1\n'
    assert fetches in requests.get(f"{verifier.api_url}/metrics").text


def test_our_wallet_answers_the_alternative_that_it_showed_and_says_what_is_needed(server, verifier):
    fill_our_wallet(server)

    def screen(approve, *credentials, **members):
        started = verifier.ask(dcql={"credentials": credentials, **members})
        Path("request.json").write_text(json.dumps(started["dc_api"]["requests"][0]))
        flags = f"--site-ca {verifier.reader_ca} --origin {verifier.url} --approve {approve}"
        return run(f"mdoc-client holder answer request.json --wallet wallet --offline {flags}")

    either = {"credential_sets": [{"options": [["mdl"], ["other"]]}]}
    bare = {"id": "other", "format": "mso_mdoc", "meta": {"doctype_value": MDL}}
    said = screen("all", licence_query("webapi_info"), bare, **either)
    assert "Shared (the document itself) with" in said and "webapi_info" not in said
    assert "(the document itself)" in run("mdoc-client holder history --wallet wallet")

    keeping = {**bare, "claims": [{"path": [NAMESPACE, "given_name"], "intent_to_retain": True}]}
    said = screen("given_name", licence_query("given_name", "birth_date"), keeping, **either)
    assert re.search(r"given_name +WILL BE KEPT", said) and "Shared given_name with" in said

    sets = [["age_over_18", "portrait"], ["age_over_18"]]
    said = screen("age_over_18", licence_query(*sets[0], claim_sets=sets))
    assert re.search(r"age_over_18 +not kept; without it, nothing.*\n +portrait +not kept\n", said)
