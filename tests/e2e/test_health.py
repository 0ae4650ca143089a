"""Health says what real readers find, wherever it is shown."""

import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import requests
from support import init_ca, move_clock, run, run_json, wait_until, with_clock
from years import (
    CA,
    CONFIG,
    active,
    codes,
    edit,
    finding,
    health,
    in_metrics,
    issue_mdoc,
    not_working,
    renew,
    retrieve,
    revoke,
    verdict,
)

from harness.hsm import Hsm
from harness.server import MDL, ROOT, Server


def in_days(days):
    return time.strftime("%F", time.gmtime(time.time() + days * 86400))


def check(*options, code=None):
    return run_json(f"mdoc-server check {CONFIG}", *options, code=code)


def assert_all_agree(server):
    judgement, checked = health(server), check()
    assert checked["capabilities"] == judgement["capabilities"]
    assert [each for each in checked["findings"] if each["level"] != "ok"] == judgement["findings"]
    assert checked["ok"] == ("failing" not in judgement["capabilities"].values())
    assert in_metrics(server) == (judgement["capabilities"], codes(judgement))


def test_a_new_demo_works_and_any_key_may_ask(server):
    judgement = health(server)
    assert (not_working(judgement), codes(judgement)) == ({}, [])
    assert judgement["capabilities"]["trust_list"] == "working"
    wait_until(lambda: check()["replicas"])
    assert_all_agree(server)
    assert requests.get(f"{server.admin_url}/v1/health", timeout=30).status_code == 401
    server.admin_key = run_json(f"mdoc-server key create {CONFIG} --name monitor --scope tokens")["key"]
    assert health(server)["capabilities"] == judgement["capabilities"]


@pytest.mark.parametrize(
    ("signer", "failing"),
    [("status-signer", ["issuance", "openid4vci", "status_lists"]), ("document-signer", ["issuance", "openid4vci"])],
)
def test_a_revoked_signer_is_named_everywhere_and_its_remedy_works(database, browser, signer, failing):
    with Server.demo(Path("demo"), *database) as server:
        revoke(signer)
        found = finding(server, "certificate-revoked")
        assert not_working(health(server)) == dict.fromkeys(failing, "failing")
        assert found["subject"].startswith(signer) and "renewal request" in found["remedy"]
        assert server.admin("POST", f"/v1/holders/demo-1/documents/{MDL}/jwt")[0] == 503
        assert server.admin("GET", "/health/ready")[0] == 200
        assert_all_agree(server)

        page = browser.new_page()
        page.goto(server.admin_url)
        page.get_by_label("Admin key").fill(server.admin_key)
        with page.expect_navigation():
            page.keyboard.press("Enter")
        page.screenshot(path="failing.png", full_page=True)
        assert page.locator(".verdict strong").inner_text() == "Something is failing now"
        assert "renewal request" in page.locator(".findings").inner_text()
        words = {"status-signer": "Signer of status lists", "document-signer": "Signer of copies"}[signer]
        assert page.get_by_role("row").filter(has_text=words).locator("span.bad").inner_text() == "Revoked"

        status = run_json(f"mdoc-pki status {CA}", code=1)
        assert [concern["kind"] for concern in status["concerns"]] == ["revoked-without-successor"]
        assert [each["profile"] for each in renew()["certificates"]] == [signer]
        run(f"mdoc-pki status {CA}")
        assert codes(health(server)) == []
        issue_mdoc(server, "new.json")
        assert verdict("new.json") == "valid"


def test_a_crl_that_runs_out_is_seen_coming_and_then_fails_everything(monkeypatch):
    server = Server.demo(Path("demo"))
    assert not_working(check("--at", in_days(58))) == {}
    assert set(not_working(check("--at", in_days(62), code=0)).values()) == {"at-risk"}
    move_clock(monkeypatch, "+91d")
    with server:
        judgement = health(server)
        assert set(codes(judgement)) == {"crl-ended", "list-overdue"}
        everything = ["retrieval", "issuance", "status_lists", "trust_list", "wallets", "ocsp", "openid4vci"]
        assert not_working(judgement) == dict.fromkeys(everything, "failing")
        assert retrieve(server, code=1)["code"] == "revocation-unknown"
        assert server.admin("GET", "/health/ready")[0] == 200
        assert_all_agree(server)

        renew()
        assert not_working(health(server)) == {"trust_list": "failing"}
        retrieve(server)
        # The list's CA answers the same request with its own CRL.
        run("mdoc-pki ceremony request.json --dir demo/list-ca --out other.json")
        run(f"mdoc-server renewal install other.json {CONFIG}")
        assert not_working(health(server)) == {}


def test_a_list_whose_signer_is_revoked_fails_and_is_not_offered(server):
    assert "Download the VICAL" in requests.get(server.repository_url, timeout=30).text
    revoke("list-signer", "list-ca")
    assert "mdoc-vical signer" in finding(server, "list-signer-revoked")["remedy"]
    assert not_working(health(server)) == {"trust_list": "failing"}
    page = requests.get(server.repository_url, timeout=30).text
    assert "signer is revoked" in page and "Download the VICAL" not in page
    run(f"mdoc-vical fetch {server.repository_url}/vical --root demo/vical-root.pem", code=1)

    run("mdoc-pki issue vical-signer --dir demo/list-ca --name Next --out next")
    run("mdoc-vical signer --dir demo/registry --signer next.pem --key next.key --root demo/vical-root.pem")
    run("mdoc-vical sign --dir demo/registry")
    run("mdoc-vical publish --dir demo/registry --out demo/repository")
    wait_until(lambda: codes(health(server)) == [])


def test_a_reader_ca_and_its_crl_are_warned_of_and_the_refusal_says_who_must_act(monkeypatch):
    server = Server.demo(Path("demo"))
    init_ca("readers", "--days", "40", kind="plain")
    run("mdoc-pki issue tls-client --dir readers --name Shop --out shop")
    run("mdoc-pki crl --dir readers --days 1 --out readers.crl")
    edit(server, "[readers]", '[readers]\ncas = ["../readers/root.pem"]\ncrls = ["../readers.crl"]')
    shop = ["--cert", "shop.pem", "--key", "shop.key"]
    with server:
        assert codes(health(server)) == ["reader-crl-ending"]
        assert not_working(health(server)) == {"reader_certificates": "at-risk"}
        retrieve(server, *shop)

    move_clock(monkeypatch, "+12d")
    with server:
        assert not_working(health(server)) == {"reader_certificates": "failing"}
        refusal = retrieve(server, *shop, code=1)["error"]
        assert "The issuer must act" in refusal and "--crl" not in refusal
        run("mdoc-pki crl --dir readers --out readers.crl --force")
        assert "Test readers" in finding(server, "reader-ca-ending")["subject"]
        retrieve(server, *shop)
        assert_all_agree(server)
    assert "reader-ca-ended" in codes(check("--at", in_days(41), code=1))


def test_a_hung_hsm_fails_only_what_needs_it():
    server = Server.demo(Path("demo"))
    with Hsm(server, "document-signer") as hsm, server:
        assert codes(health(server)) == []
        hsm.hang()
        assert finding(server, "hsm-failing")["capabilities"] == ["issuance", "openid4vci"]
        retrieve(server)
        hsm.resume()
        wait_until(lambda: codes(health(server)) == [])


def test_check_and_serve_agree_on_a_pin_file_that_others_can_read(hsm):
    init_ca("ca")
    options = f"--offline-credentials --key '{hsm('server')}' --passphrase-file pin"
    made = run_json(f"mdoc-server init --dir demo --issuer-url https://localhost --root ca/iaca.pem {options}")
    assert sorted(file.name for file in Path("demo").glob("*.key")) == ["admin.key", "data.key"]
    for each in made["requests"]:
        hosts = "--dns localhost" if each["profile"] == "tls-server" else ""
        out = each["csr"].removesuffix(".csr")
        run(f"mdoc-pki issue {each['profile']} --dir ca --name Server {hosts} --csr {each['csr']} --out {out}")
    run("mdoc-pki publish --dir ca --out demo/repository")
    Path("pin").chmod(0o644)

    server = Server(Path("demo/server.toml"), Path("ca/iaca.pem"), Path("demo/admin.key").read_text().strip())
    with server.replica() as running:
        assert codes(health(running)) == ["secret-exposed", "status-url-clear-text"]
        assert health(running)["capabilities"]["claim169"] == "working"
        assert running.log_file.read_text().count("others can read or change this secret (mode 644)") == 1
    assert codes(check(code=0)).count("secret-exposed") == 1


def test_init_takes_the_address_of_the_status_lists_or_warns():
    init_ca("ca")
    Path("passphrase").write_text("throwaway\n")
    init = "mdoc-server init --issuer-url https://localhost --root ca/iaca.pem --offline-credentials --dir"
    assert "refuse plain HTTP" in run(init, "without")
    assert "refuse plain HTTP" not in run(
        init, "with", "--status-url", "https://status.example.org/", "--passphrase-file", "passphrase"
    )
    assert '\nurl = "https://status.example.org"' in Path("with/server.toml").read_text()
    assert "ENCRYPTED" in Path("with/claim169.key").read_text()
    asked = run("script -qec", f"{init} asked", "/dev/null", stdin="https://asked.example.org\n")
    assert "At which https address" in asked
    assert '\nurl = "https://asked.example.org"' in Path("asked/server.toml").read_text()


def test_check_marks_the_signer_that_signs(server):
    (first,) = active(server, "jws-signer")
    second = run_json(f"mdoc-pki issue jws-signer {CA} --name Next --out demo/next")["serial"]
    server.config.write_text(server.config.read_text() + '[[signer]]\ncertificate = "next.pem"\nkey = "next.key"\n')

    def marked():
        lines = [line.split() for line in run(f"mdoc-server check {CONFIG}").splitlines() if " jws-signer " in line]
        return {words[2]: words[0] for words in lines}

    assert marked() == {first: "active", second: "standby"}
    revoke("signer")
    assert marked() == {first: "revoked", second: "active"}
    wait_until(lambda: active(server, "jws-signer") == [second])
    assert codes(health(server)) == []


def test_the_demo_seeds_once_and_starts_on_whatever_was_done_since():
    with Server.demo(Path("demo")) as server:
        assert server.admin("DELETE", "/v1/holders/demo-2")[0] == 204
    again = "mdoc-server demo --dir demo --once"
    assert "Verified" in run(again)
    revoke("list-signer", "list-ca")
    printed = run(again)
    assert "Verified" in printed and "list-signer-revoked" in printed
    with server:
        assert server.admin("GET", f"/v1/holders/demo-2/documents/{MDL}")[0] == 404
        for holder in ("demo-1", "demo-3"):
            server.admin("PUT", f"/v1/holders/{holder}/documents/{MDL}/status", {"status": "suspended"})
    assert "nothing is retrieved" in run(again)
    assert json.loads(Path("demo/demo.json").read_text())["admin_key"] == server.admin_key


def test_the_alert_rules_fire_on_the_judgement(server):
    run(f"mdoc-pki revoke demo/document-signer.pem {CA}")
    run(f"mdoc-pki crl {CA} --days 20")
    run(f"mdoc-pki publish {CA} --out demo/repository")
    finding(server, "certificate-revoked")
    samples = [line.rsplit(" ", 1) for line in server.metrics().splitlines() if line.startswith("mdoc_capability")]

    def firing(name, capabilities):
        alerts = [{"labels": f'{{capability="{capability}"}}', "value": 1} for capability in capabilities]
        expression = f'sum by (capability) (ALERTS{{alertname="{name}",alertstate="firing"}})'
        return {"expr": expression, "eval_time": "15m", "exp_samples": alerts}

    test = {
        "input_series": [{"series": name, "values": f"{value}x20"} for name, value in samples],
        "promql_expr_test": [
            firing("MdocCapabilityFailing", ["issuance", "openid4vci"]),
            firing("MdocCapabilityAtRisk", ["retrieval", "status_lists", "wallets", "ocsp"]),
        ],
    }
    rules = str(ROOT / "deploy/monitoring/alerts.yml")
    Path("test.yml").write_text(json.dumps({"rule_files": [rules], "tests": [{"interval": "1m", **test}]}))
    run("promtool test rules test.yml")


def test_check_fails_while_the_clock_is_far_from_postgresqls(postgres):
    check = f"mdoc-server check --config {Server.demo('demo', '--database', postgres.new_database()).config}"
    assert codes(run_json(f"{check} --at", (datetime.now(UTC) + timedelta(hours=1)).isoformat())) == []
    judgement = run_json(with_clock("+1h") + check, code=1)
    assert codes(judgement) == ["clock-wrong"]
    assert judgement["capabilities"]["retrieval"] == "failing"
