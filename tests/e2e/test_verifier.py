"""mdoc-verifier as its operator and a back end use it."""

import itertools
import json
import re
import shutil
import socket
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
import requests
from support import code_for, enroll, init_ca, mode, run, run_json, wait_until, with_clock
from wallets import OthersWallet, elements, fill_our_wallet, our_wallet

from harness.ports import free_port
from harness.relay import Relay
from harness.server import MDL, NAMESPACE, ROOT
from harness.verifier import Verifier

ADULT = {"age_over_18": True}


def verify(verifier, body, key=None, **options):
    headers = {"Authorization": f"Bearer {key or verifier.key}"}
    answer = requests.post(f"{verifier.api_url}/v1/verifications", body, params=options, headers=headers)
    return answer.status_code, answer.json()


def findings(verifier):
    return {it["code"]: it for it in verifier.call("/v1/health", method="GET")[1]["findings"]}


def change(verifier, old, new):
    assert old in verifier.config.read_text()
    Path("next.toml").write_text(verifier.config.read_text().replace(old, new))
    Path("next.toml").replace(verifier.config)


class Balancer(Relay):
    """Gives each connection to the next replica."""

    def __init__(self):
        super().__init__(0)
        self.ports = None

    def get_request(self):
        self.target = next(self.ports)
        return super().get_request()


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_a_session_changes_replica_at_every_step_and_only_one_answer_counts(request, kind, server, verifier):
    fill_our_wallet(server)
    roots = verifier.web_ca, verifier.reader_ca
    verifier.stop()
    if kind == "postgres":
        url = request.getfixturevalue("postgres").new_database()
        change(verifier, "[api]", f"[database]\nurl = '{url}'\n\n[api]")
        key = run_json("mdoc-verifier key create --name shop --config", verifier.config)["key"]
        (verifier.folder / "api.key").write_text(key)
    with Balancer() as balancer:
        one, other = (verifier.replica(PUBLIC__URL=f"https://localhost:{balancer.port}/v") for _ in "12")
        with one, other:
            for profile in ("haip", "age", "annex-a", "annex-b"):
                started = one.ask(profile=profile)
                balancer.ports = itertools.cycle([other.public_port, one.public_port])
                redirect_uri = our_wallet(started["link"], *roots)["redirect_uri"]
                assert (redirect_uri is None) == (profile == "annex-a")
                assert elements(other.result(started, redirect_uri)[1]) == ADULT
                assert one.result(started, redirect_uri)[0] == 404

            def race(attempt):
                with ThreadPoolExecutor(16) as pool:
                    return sorted(pool.map(attempt, [one, other] * 8))

            for position in (0, 1):
                started = one.ask()
                answer = our_wallet(started["dc_api"]["requests"][position], *roots, origin=verifier.url)["answer"]
                assert race(lambda it, s=started, a=answer: it.from_browser(s, a)[0]) == [200] + [404] * 15

            started = one.ask(cross_device=True)
            form = OthersWallet.issued_by(server, verifier).follow(started["link"], send=False)
            path = form["responseUri"].split(str(balancer.port), 1)[1]
            posted = race(lambda it: requests.post(it.url + path, form["form"], verify=verifier.web_ca).status_code)
            assert posted == [200] + [400] * 15
            assert race(lambda it: it.result(started)[0]) == [200] + [404] * 15


def test_a_counter_retrieves_and_verifies_every_signed_form(server, verifier):
    def retrieve(code, on=verifier, **ask):
        return on.call("/v1/retrievals", {"engagement": code, **(ask or {"query": "age"})})[1]

    code = code_for(server)
    with verifier.replica() as served:
        assert retrieve(code, served)["code"] == "address-refused"
    result = retrieve(code)
    assert result["documents"][0]["namespaces"] == {NAMESPACE: ADULT} and result["is_over"] == {"18": True}
    assert retrieve(code)["code"] == "token-refused"
    assert retrieve("https://a.example")["code"] == "malformed"
    only_age = server.tokens(release={MDL: {NAMESPACE: ["age_over_18"]}}, count=2)
    for token, ids in zip(only_age, (["age_over_18", "family_name"], ["family_name"]), strict=True):
        assert retrieve(code_for(server, token), elements={NAMESPACE: ids})["code"] == "not-returned"

    issued = server.folder / "issued"
    flags = f"--trust-file {verifier.folder}/trust.toml --jwks {issued}/jwks.json --fetch-crls --fetch-status"
    for name in ("licence.mdoc", "data-model.jwt", "conversion.jwt", "card.txt", "card.png"):
        result = verify(verifier, (issued / name).read_bytes())[1]
        assert result["documents"] == run_json(f"mdoc-client verify {issued / name} {flags}")["documents"]
        assert result["state"] == "verified" and not result["documents"][0]["holder_binding"]
    assert elements(verify(verifier, (issued / "licence.mdoc").read_bytes(), query="age")[1]) == ADULT
    assert [verify(verifier, body)[1]["code"] for body in (b"", b"\x89PNG\r\n\x1a\n")] == ["malformed"] * 2

    jwt = server.admin("POST", f"/v1/holders/demo-1/documents/{MDL}/jwt", {"aud": "shop", "nonce": "n"})[1]["jwt"]
    assert verify(verifier, jwt, audience="shop", nonce="n")[1]["state"] == "verified"
    assert verify(verifier, jwt, audience="shop", nonce="other")[1]["code"] == "misdirected"
    assert verify(verifier, jwt, audience="other")[1]["code"] == "misdirected"

    run("mdoc-pki revoke demo/document-signer.pem --dir demo/ca --reason lost")
    run("mdoc-pki crl --dir demo/ca --out demo/next.crl")
    run("mdoc-pki publish --dir demo/ca --out demo/repository")
    verifier.move_clock(3601)
    wait_until(lambda: verify(verifier, (issued / "licence.mdoc").read_bytes())[1].get("code") == "revoked")


def test_a_second_scan_does_not_cancel_the_holders_consent(server, verifier):
    enroll(server)
    code = run_json("mdoc-client holder present --wallet wallet --element age_over_18")["engagement"]
    order = {"engagement": code, "query": "age"}
    with ThreadPoolExecutor(2) as pool:
        scans = [pool.submit(verifier.call, "/v1/retrievals", order) for _ in "12"]
        wait_until(lambda: any(scan.done() for scan in scans))
        assert "Demo Cellar" in run("mdoc-client holder consent --wallet wallet --approve all")
        (first, result), (second, _) = sorted((scan.result() for scan in scans), key=lambda it: it[0])
    assert (first, result["is_over"], second) == (200, {"18": True}, 409)


def test_health_tells_of_an_issuer_whose_crl_cannot_be_had(server, verifier):
    with verifier.replica(DOCUMENTS__ALLOW_NETWORKS="[]", CACHE="other-cache") as closed:
        assert verify(closed, (server.folder / "issued/licence.mdoc").read_bytes())[1]["code"] == "revocation-unknown"
        assert "documents.allow_networks" in findings(closed)["issuer-unreachable"]["remedy"]
    assert "cannot be had" in closed.log


def test_a_list_that_cannot_be_used_is_no_verdict_on_a_document(server, verifier):
    wallet = OthersWallet.issued_by(server, verifier)
    trust = (verifier.folder / "trust.toml").read_text()
    faults = {
        "source": ("/vical", "/no-such-list"),
        "root": (re.search(r"root = .*", trust)[0], "root = 'web-ca.pem'"),
        "network": (re.search(r"allow_networks = .*", trust)[0], ""),
    }
    for name, (right, wrong) in faults.items():
        assert right in trust
        (verifier.folder / f"{name}.toml").write_text(trust.replace(right, wrong))
        with verifier.replica(
            TRUST_FILE=f"{name}.toml", CACHE=f"{name}-cache", DOCUMENTS__ALLOW_NETWORKS="[]"
        ) as faulty:
            started = faulty.ask()
            result = faulty.from_browser(started, wallet.answer(started["dc_api"]["requests"][0])["answer"])[1]
            assert (result["code"], "the list" in result["error"]) == ("trust-unknown", True), result
            assert ("allow_networks" in findings(faulty)["list-unusable"]["remedy"]) == (name == "network")


def test_health_warns_before_a_list_stops_working(server, verifier):
    def notices(days):
        check = with_clock(f"+{days}d") + f"mdoc-verifier check --config {verifier.config}"
        found = run_json("env", f"MDOC_VERIFIER__CACHE=cache-{days}", *check.split(), code=None)["findings"]
        return [(it["code"], it["message"], it["remedy"]) for it in found if it["code"].startswith("list-")]

    assert notices(20) == []
    for days, code, cause in [
        (40, "list-late", "next issue was due"),
        (86, "list-late", "its signer's CRL ends"),
        (93, "list-unusable", "CRL"),
    ]:
        ((found, message, remedy),) = notices(days)
        assert found == code and cause in message and "provider" in remedy

    run("mdoc-pki issue vical-signer --dir demo/list-ca --name Brief --days 20 --out brief")
    run("mdoc-vical signer --dir demo/registry --signer brief.pem --key brief.key --root demo/vical-root.pem")
    run("mdoc-vical sign --dir demo/registry")
    run("mdoc-vical publish --dir demo/registry --out demo/repository")
    wait_until(lambda: requests.get(f"{server.repository_url}/vical/2").ok)
    assert notices(17) == [] and "its signer ends" in notices(19)[0][1]


def test_health_tells_of_what_a_restart_would_meet(verifier):
    data_key = verifier.folder / "data.key"
    data_key.rename("kept.key")
    assert "data-key-missing" in findings(verifier)
    run("mdoc-verifier key data --out", data_key)
    assert "other keys" in findings(verifier)["data-key-missing"]["message"]
    Path("kept.key").replace(data_key)
    assert findings(verifier) == {}

    away = f"MDOC_VERIFIER__DATABASE__URL=postgres://nobody@127.0.0.1:{free_port()}/none"
    judgement = run_json("env", away, "mdoc-verifier", "check", "--config", verifier.config, code=1)
    assert [it["code"] for it in judgement["findings"]] == ["database"]
    assert set(judgement["capabilities"].values()) == {"failing"}

    change(verifier, f"127.0.0.1:{verifier.api_port}", f"127.0.0.1:{free_port()}")
    wait_until(lambda: "config-not-reloaded" in findings(verifier))
    assert "api.listen needs a restart" in findings(verifier)["config-not-reloaded"]["message"]


def test_keys_are_limited_kept_apart_and_revoked(server, verifier):
    def create(*flags):
        return run_json("mdoc-verifier key create --config", verifier.config, *flags)

    def ask(key, **order):
        return verifier.call("/v1/presentations", order, key=key)

    limited, successor = (create("--name", "till", "--query", "age") for _ in "12")
    assert "give --query age" in run("mdoc-verifier key create --name till --config", verifier.config, code=2)
    key = limited["key"]
    assert ask("wrong", query="age")[0] == requests.post(f"{verifier.api_url}/v1/presentations").status_code == 401
    portrait = {"elements": {NAMESPACE: ["portrait"]}}
    for order in ({"query": "driver"}, portrait, {"query": "age", **portrait}, {"dcql": {}}):
        assert ask(key, **order)[0] == 403
    assert verifier.call("/v1/retrievals", {"engagement": code_for(server), **portrait}, key=key)[0] == 403
    mdoc = (server.folder / "issued/licence.mdoc").read_bytes()
    assert [verify(verifier, mdoc, key, **it)[0] for it in ({}, {"query": "driver"}, {"query": "age"})] == [
        403,
        403,
        200,
    ]

    result = f"/v1/presentations/{ask(key, query='age')[1]['id']}/result"
    assert [verifier.call(result, key=it)[0] for it in (verifier.key, key, successor["key"])] == [404, 200, 200]
    run("mdoc-verifier key revoke", limited["id"], "--config", verifier.config)
    assert [verifier.call(result, key=it)[0] for it in (key, successor["key"])] == [401, 200]
    listed = run("mdoc-verifier key list --config", verifier.config)
    assert successor["id"] in listed and limited["id"] not in listed and successor["key"] not in listed
    assert "no query" in run("mdoc-verifier key create --name a --query agee --config", verifier.config, code=2)
    assert requests.post(f"{verifier.url}/v1/presentations", verify=verifier.web_ca).status_code == 404


def test_an_order_is_refused_for_its_own_fault(verifier):
    other_format = {"credentials": [{"id": "a", "format": "dc+sd-jwt"}]}
    claim = {"path": [NAMESPACE, "age_over_18"], "values": ["true"]}
    in_quotes = {"id": "a", "format": "mso_mdoc", "meta": {"doctype_value": MDL}, "claims": [claim]}
    with verifier.replica(SITE__CROSS_DEVICE="false", SITE__AGE_LINK="false") as strict:
        for order, status, cause in [
            ({"query": None}, 422, "give one of"),
            ({"query": "other"}, 422, "no query"),
            ({"query": None, "elements": {NAMESPACE: ["age_over18"]}}, 422, "age_over18"),
            ({"query": None, "elements": {NAMESPACE: ["date_of_birth"]}}, 422, "did you mean birth_date?"),
            ({"query": None, "elements": {NAMESPACE: ["shoe"]}}, 422, "use dcql"),
            ({"retain": True}, 422, "only with elements"),
            ({"query": None, "elements": {NAMESPACE: []}}, 422, "1 to 256"),
            ({"query": None, "elements": {MDL: ["age_over_18"]}}, 422, f"did you mean {NAMESPACE}?"),
            ({"query": None, "doctype": MDL.lower(), "elements": {NAMESPACE: ["portrait"]}}, 422, f"mean {MDL}?"),
            ({"query": None, "dcql": {"credentials": [in_quotes]}}, 422, "without quotes"),
            ({"query": None, "dcql": other_format}, 422, "SD-JWT VC"),
            ({"transaction_data": ["e30"]}, 422, "transaction_data"),
            ({"signer": "other"}, 422, "no signer"),
            ({"cross_device": True}, 403, "cross_device"),
            ({"profile": "age"}, 403, "age_link"),
            ({"origin": "https://other.example"}, 403, "site.origins"),
            ({"origin": f"{verifier.url}/"}, 403, "site.origins"),
            ({"redirect_uri": f"blob:{verifier.url}/a"}, 403, "redirect_uri"),
            ({"redirect_uri": "https://other.example/"}, 403, "redirect_uri"),
            ({"redirect_uri": f"{verifier.url}@other.example/"}, 403, "redirect_uri"),
            ({"redirect_uri": verifier.url.replace("//", "//user@")}, 403, "redirect_uri"),
            ({"redirect_uri": verifier.url.replace("//", "//:password@")}, 403, "redirect_uri"),
            ({"redirect_uri": f"{verifier.url}/?response_code=mine"}, 403, "redirect_uri"),
        ]:
            answer = strict.call("/v1/presentations", {"query": "age", **order})
            assert (answer[0], cause in answer[1]["detail"]) == (status, True), (order, answer)
    assert "same device" in str(
        verifier.call("/v1/presentations", {"query": "age", "profile": "annex-a", "cross_device": True})
    )
    unknown = {**in_quotes, "claims": [{"path": [NAMESPACE, "shoe"]}]}
    for ask in ({"dcql": {"credentials": [unknown]}}, {"elements": {f"{NAMESPACE}.ZZ": ["shoe"]}}):
        assert verifier.call("/v1/presentations", ask)[0] == 201
    assert "write the origin" in run(
        f"env MDOC_VERIFIER__SITE__ORIGINS__0=https://a.example/ mdoc-verifier check --config {verifier.config}", code=2
    )


def test_each_vendor_gets_its_own_signer_and_members_without_a_restart(server, verifier):
    root = init_ca("vendor", kind="plain")
    run("mdoc-pki issue reader --dir vendor --name 'For the vendor' --out verifier/vendor")
    signer = (
        "[[signer]]\nname = 'vendor'\ncertificate = 'vendor.pem'\nkey = 'vendor.key'\nfor = ['openid4vp', 'iso-mdoc']\n"
        "client_metadata = { gw_rp_metadata_bytes = 'oA' }\nverifier_info = [{ format = 'registration_cert', data = 'a.b.c' }]\n"
    )
    wallet = OthersWallet.issued_by(server, verifier)
    begun_before = verifier.ask()
    change(verifier, "[documents]", f"{signer}\n[documents]")
    verifier.wait_for_log("the configuration is reloaded")

    signed, iso = verifier.ask(signer="vendor")["dc_api"]["requests"]
    assert "error" in wallet.answer(signed)
    wallet.given["readerCa"] += Path(root).read_text()
    request = wallet.answer(signed)["request"]
    assert request["client_metadata"]["gw_rp_metadata_bytes"] == "oA" and request["verifier_info"][0]["data"] == "a.b.c"
    assert wallet.answer(iso)["readerAuthAll"] == 2
    assert "verifier_info" not in wallet.answer(verifier.ask()["dc_api"]["requests"][0])["request"]

    (verifier.folder / "vendor.pem").write_text("half written")
    wait_until(lambda: "config-not-reloaded" in findings(verifier))
    assert len(verifier.ask(signer="vendor")["dc_api"]["requests"]) == 2
    change(verifier, signer, "")
    wait_until(lambda: findings(verifier) == {})
    with (verifier.folder / "trust.toml").open("a") as trust:
        trust.write("[[root]]\ncertificate = 'late.pem'\n")
    wait_until(lambda: "config-not-reloaded" in findings(verifier))
    shutil.copy(root, verifier.folder / "late.pem")
    wait_until(lambda: findings(verifier) == {})
    assert wallet.follow(begun_before["link"], method="post")["status"] == 200


def test_sessions_are_sealed_and_erased_and_the_data_key_can_be_replaced(server, verifier):
    def rows():
        with closing(sqlite3.connect(verifier.folder / "verifier.db")) as database:
            return database.execute("SELECT count(*) FROM verifier_sessions").fetchone()[0]

    wallet = OthersWallet.issued_by(server, verifier)
    read, unread, unanswered = (verifier.ask(query="driver", cross_device=True) for _ in "123")
    for started in (read, unread):
        done = wallet.follow(started["link"])
        assert done["reply"] == {}
    name = elements(verifier.result(read)[1])["family_name"]
    stored = b"".join(file.read_bytes() for file in verifier.folder.glob("verifier.db*"))
    secrets = [name, unread["id"], done["responseUri"].split("/")[-2], done["request"]["nonce"], verifier.key]
    assert rows() == 2 and [text for text in secrets if text.encode() in stored] == []

    run("mdoc-verifier key data --out verifier/next.key")
    check = f"mdoc-verifier check --config {verifier.config}"
    assert "data key" in run(f"env MDOC_VERIFIER__DATABASE__KEY_FILES=[\\'next.key\\'] {check}", code=2)
    with (
        verifier.replica(DATABASE__KEY_FILES="['data.key', 'next.key']") as behind,
        verifier.replica(DATABASE__KEY_FILES="['next.key', 'data.key']") as ahead,
    ):
        assert ahead.result(unanswered)[0] == behind.result(ahead.ask())[0] == 200
        assert requests.get(f"{verifier.api_url}/health/ready").status_code == 200, "opening it has changed nothing"
        swapped = "MDOC_VERIFIER__DATABASE__KEY_FILES=['next.key', 'data.key']"
        run("env", swapped, "mdoc-verifier", "key", "rotate-data-key", "--config", verifier.config)
        assert behind.result(unanswered)[0] == 200
    assert requests.get(f"{verifier.api_url}/health/ready").status_code == 503
    verifier.stop()

    with verifier.replica(DATABASE__KEY_FILES="['next.key']").with_movable_clock() as after:
        started = after.ask()
        after.move_clock(301)
        assert after.result(started) == after.result(unread) == (200, {"state": "expired"})
        assert after.from_browser(started, {"protocol": "org-iso-mdoc", "data": {}}) == (200, {"state": "expired"})
        wait_until(lambda: rows() == 0)
        assert after.result(started) == (200, {"state": "expired"}) and after.result({"id": "0-a"})[0] == 404

    with closing(sqlite3.connect(verifier.folder / "verifier.db")) as database, database:
        database.execute("UPDATE verifier_format SET version = 2")
    assert "newer release" in run(check, code=2)


def test_limits_hold_and_health_says_what_is_wrong(server, verifier):
    settings = {"SITE__MAX_SESSIONS": "2", "PUBLIC__REQUESTS_PER_MINUTE": "3", "PUBLIC__PROXIES": "['127.0.0.1']"}
    with verifier.replica(**settings, API__REQUESTS_PER_MINUTE="30").with_movable_clock() as small:
        assert findings(small) == {}
        assert [small.call("/v1/presentations", {"query": "age"})[0] for _ in "123"] == [201, 201, 503]
        health = small.call("/v1/health", method="GET")[1]
        assert health["capabilities"] == {"links": "failing", "browser": "failing", "documents": "working"}

        def post(sender, body=""):
            headers = {"X-Forwarded-For": sender}
            return requests.post(f"{small.url}/wallet/a/response", body, headers=headers, verify=small.web_ca)

        assert 429 in [post("192.0.2.1").status_code for _ in range(8)] and post("192.0.2.2").status_code == 404
        with socket.create_connection(("127.0.0.1", small.api_port)) as connection:
            head = f"POST /v1/verifications HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {small.key}\r\n"
            connection.sendall(f"{head}Content-Length: 9000000\r\n\r\n".encode())
            assert b" 413 " in connection.recv(100)
        api = f"http://127.0.0.1:{small.api_port}/v1/presentations"
        for url, limit in [(api, 64 << 10), (f"{api}/a/dc-api", 1 << 20), (f"{small.url}/wallet/a/response", 1 << 20)]:
            headers = {"Authorization": f"Bearer {small.key}", "Content-Length": str(limit + 1)}
            refusal = requests.post(url, headers={**headers, "X-Forwarded-For": "192.0.2.3"}, verify=small.web_ca)
            assert f"{limit} bytes" in refusal.text

        server.stop()
        small.move_clock(2 * 86400)
        assert findings(small)["list-unusable"]["level"] == "error"
        assert verify(small, (server.folder / "issued/licence.mdoc").read_bytes())[1]["code"] == "trust-unknown"
        assert 429 in [small.result({"id": "a"})[0] for _ in range(62)]
        metrics = requests.get(f"{small.api_url}/metrics").text
        assert 'mdoc_verifier_findings{code="list-unusable",level="error"} 1' in metrics
        assert 'state="refused",code="trust-unknown"} 1' in metrics and "/wallet/a/" not in metrics
    assert "is `mdoc-server demo` running" in run("mdoc-verifier demo --authority demo --dir v --port 0", code=1)


def test_init_leads_to_a_verifier_that_wallets_answer(server):
    origin = "--origin https://shop.example.com"
    init = f"mdoc-verifier init --dir v --public-url https://verify.example.com --trust {server.root}"
    assert "write the origin" in run(f"{init} {origin}/", code=2) and not Path("v").exists()
    run(f"{init} {origin}")
    assert "not empty" in run(f"{init} {origin}", code=2) and mode("v/data.key") == mode("v/signer.key") == 0o600
    assert [it["code"] for it in run_json("mdoc-verifier check --config v", code=1)["findings"]] == [
        "no-api-key",
        "no-signer",
    ]
    Path("v/api.key").write_text(run_json("mdoc-verifier key create --config v --name shop")["key"])
    root = init_ca("readers", kind="plain")
    run("mdoc-pki issue reader --dir readers --name Shop --csr v/signer.csr --out v/signer")
    config = Path("v/verifier.toml")
    config.write_text(
        re.sub(r'# (\[\[signer|name = "main|certificate = |key = |allow_networks)', r"\1", config.read_text())
    )
    config.write_text(config.read_text().replace("10.1.0.0/16", "127.0.0.1"))
    assert run_json("mdoc-verifier check --config v")["findings"] == []

    fill_our_wallet(server, 1)
    with Verifier(Path("v").absolute()).replica() as verifier:
        started = verifier.ask(query="adult")
        answer = our_wallet(started, root, origin="https://shop.example.com")["answer"]
        assert elements(verifier.from_browser(started, answer)[1]) == ADULT


def test_the_example_configuration_has_only_true_keys():
    text = (ROOT / "verifier/verifier.example.toml").read_text()
    Path("verifier.toml").write_text(re.sub(r"^# (\w+ = |\[\[)", r"\1", text, flags=re.MULTILINE))
    assert "permit.toml" in run("mdoc-verifier check --config verifier.toml", code=2)


def test_schemathesis_finds_no_departure_from_the_recorded_description(verifier):
    assert run_json("mdoc-verifier openapi") == json.loads((ROOT / "openapi/verifier.json").read_text())
    checks = (
        "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,ignored_auth"
    )
    options = f"--checks {checks} --max-examples 20 --seed 1 --generation-database none --suppress-health-check all"
    command = f"schemathesis run {ROOT}/openapi/verifier.json --url {verifier.api_url} {options} --header"
    run(command, f"Authorization: Bearer {verifier.key}")
