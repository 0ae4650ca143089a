"""Renewals and rollovers, with real readers and wallets."""

import base64
import json
import shutil
import time
from collections import Counter
from pathlib import Path

import pytest
from cryptography import x509
from support import code_for, enroll, init_ca, move_clock, run, run_json, run_manual, wait_until
from years import (
    CA,
    CONFIG,
    active,
    ceremony,
    codes,
    edit,
    finding,
    health,
    install,
    issue_mdoc,
    not_working,
    publish,
    renew,
    request,
    retrieve,
    revoke,
    verdict,
)

from harness.background import Background
from harness.hsm import Token
from harness.postgres import Postgres
from harness.server import MDL, ROOT, Server

NEW_ROOT = "demo/ca/iaca.pem"


def inventory(server):
    return sorted((item["kind"], item["id"], item["state"], item["ends_at"]) for item in health(server)["inventory"])


def change_json(file, change):
    content = json.loads(Path(file).read_text())
    change(content)
    Path(file).write_text(json.dumps(content))


def as_base64(pem_file):
    return "".join(Path(pem_file).read_text().splitlines()[1:-1])


def accept(offer, wallet, trust, **expected):
    Path("offer.json").write_text(json.dumps(offer))
    options = f"--tx-code-file offer.json --site-ca demo/web-root.pem --trust {trust}"
    return run_json(f"mdoc-client holder accept offer.json --wallet {wallet} {options}", **expected)


@pytest.fixture
def stored_on_postgres(monkeypatch):
    """What release 0.1 stored, an hour later."""
    shutil.copytree(ROOT / "tests/fixtures/throwaway-0.1", ".", dirs_exist_ok=True)
    for key in Path().rglob("*.key"):
        key.chmod(0o600)
    move_clock(monkeypatch, f"{int(Path('made-at').read_text()) + 3600 - int(time.time()):+}")
    with Postgres() as postgres:
        url = postgres.new_database()
        run("psql -q -v ON_ERROR_STOP=1 -f postgres.sql", url)
        monkeypatch.setenv("MDOC__DATABASE__URL", url)
        yield


def test_the_manual_with_two_replicas_under_load_and_a_wallet_of_release_0_1_that_slept(stored_on_postgres):
    """The stored certificates name the ports 8443 and 8080, so those must be free."""
    shutil.copy("ca/iaca.pem", "old-root.pem")
    shutil.copytree("server", "second")
    (old_copy,) = Path("wallet").glob("mdocs/*.mdoc")
    shutil.copy(old_copy, "old.mdoc")

    admin_key = Path("server/admin.key").read_text().strip()
    first, second = (Server(Path(f"{name}/server.toml"), Path(), admin_key).replica() for name in ("server", "second"))
    first.settings |= {"ISSUER__LISTEN": "127.0.0.1:8443", "REPOSITORY__LISTEN": "127.0.0.1:8080"}
    outcomes, signers = Counter(), set()

    def keep_retrieving():
        while not readers.ended.is_set():
            for replica, method in [(first, "webapi"), (second, "webapi"), (first, "oidc")]:
                code = code_for(replica, replica.token("active"))
                # It is given the new root once the CA has one.
                command = f"mdoc-client retrieve {code} --trust old-root.pem ca/iaca.pem --element family_name"
                result = run_json(command, "--method", method, code=None)
                outcomes[result.get("error", "verified")] += 1
                signers.update((replica, it["authority"]["signer_sha256"]) for it in result.get("documents", []))

    for replica in (first, second):
        replica.settings |= {"OIDC__OPEN_REGISTRATION": "true", "READERS__REQUESTS_PER_MINUTE": "0"}
    with first, second:
        with (readers := Background(keep_retrieving, 2)):
            wait_until(lambda: len(signers) == 2)
            # An answer that is under way when its signer is revoked must fail, so that key is only replaced.
            printed = run_manual("docs/renewal.md", {'mdoc-pki revoke "$stolen"': "true"})
            # The first, the renewed one, the stolen one's successor, and the one under the new root.
            wait_until(lambda: len(signers) == 2 * 4 or len(outcomes) > 1)
        assert list(outcomes) == ["verified"], outcomes
        assert "This MOVES the server" in printed and "Go on only if the server printed the same" in printed
        for replica in (first, second):
            assert not_working(health(replica)) == {}
            code = code_for(replica, replica.token("active"))
            run(f"mdoc-client retrieve {code} --trust old-root.pem --element family_name", code=1)
            run(f"mdoc-client retrieve {code} --trust ca/iaca.pem --element family_name")

        assert verdict("old.mdoc", "old-root.pem") == "valid"
        fetched = run_json("mdoc-client holder fetch --wallet wallet --count 2")["files"]
        assert [verdict(file, "ca/iaca.pem") for file in fetched] == ["valid"] * 2


def test_after_a_rollover_by_hand_the_signer_follows_the_tls_root_and_wallets_follow_the_link(server):
    for wallet in ("early", "late"):
        enroll(server, wallet=wallet)
    run(f"mdoc-pki rollover {CA}")
    publish()
    wait_until(lambda: len(active(server, "root")) == 3)
    run("mdoc-client holder status --wallet early")
    assert len(json.loads(Path("early/wallet.json").read_text())["enrollment"]["adopted_roots"]) == 1

    run(f"mdoc-pki issue tls-server {CA} --name Next --dns localhost --out demo/tls --force")
    assert "trusts only one" in finding(server, "roots-differ")["message"]
    second = run_json(f"mdoc-pki issue jws-signer {CA} --name Next --out demo/next")["serial"]
    server.config.write_text(server.config.read_text() + '[[signer]]\ncertificate = "next.pem"\nkey = "next.key"\n')
    wait_until(lambda: active(server, "jws-signer") == [second])
    assert retrieve(server, trust=NEW_ROOT)["documents"][0]["authority"]["signer"] == "Next"
    # A reader does not do what a wallet does.
    assert retrieve(server, code=1)["code"] in ("untrusted", "bad-signature")

    enroll(server, wallet="new")
    for wallet in ("early", "late", "new"):
        run(f"mdoc-client holder fetch --wallet {wallet}")
        run(f"mdoc-client holder status --wallet {wallet}")

    assert codes(health(server)) == ["certificate-missing", "unlisted-root"]
    run(f"mdoc-vical add {NEW_ROOT} --dir demo/registry --contact pki@example.com")
    run("mdoc-vical sign --dir demo/registry")
    run("mdoc-vical publish --dir demo/registry --out demo/repository")
    renew()
    assert codes(health(server)) == []


def test_a_wallet_follows_no_link_that_is_revoked_or_that_a_stranger_signed(server):
    for wallet in ("early", "late"):
        enroll(server, wallet=wallet)
    link = run_json(f"mdoc-pki rollover {CA}")["link"]
    edit(server, "roots = [", f'roots = ["{Path(NEW_ROOT).absolute()}", ')
    publish()
    renew("--move")
    run("mdoc-client holder status --wallet early")

    stranger = init_ca("stranger")
    code = json.dumps(server.admin("POST", "/v1/holders/demo-1/enrollments")[1])
    command = f"mdoc-client holder enroll --wallet other --issuer {server.issuer_url} --code-file - --trust {stranger}"
    assert run_json(command, stdin=code, code=1)["code"] == "untrusted"

    run(f"mdoc-pki revoke {link} {CA}")
    renew()
    retrieve(server, trust=NEW_ROOT)
    for wallet in ("early", "late"):
        run(f"mdoc-client holder status --wallet {wallet}", code=1)
        assert "adopted_roots" not in Path(wallet, "wallet.json").read_text()


def test_a_wallet_that_came_by_an_offer_follows_the_link_until_it_is_revoked(server):
    for wallet in ("early", "late"):
        accept(server.offer(), wallet, server.root)
    link = run_json(f"mdoc-pki rollover {CA}")["link"]
    edit(server, "roots = [", f'roots = ["{Path(NEW_ROOT).absolute()}", ')
    publish()
    renew("--move")
    before = set(Path("early/mdocs").glob("*.mdoc"))
    run("mdoc-client holder fetch --wallet early")
    (new,) = set(Path("early/mdocs").glob("*.mdoc")) - before
    run(f"mdoc-client verify {new} --trust {NEW_ROOT}")
    assert accept(server.offer(), "other", init_ca("stranger"), code=1)["code"] == "untrusted"

    run(f"mdoc-pki revoke {link} {CA}")
    renew()
    for wallet in ("early", "late"):
        run(f"rm -rf cache {wallet}/cache")
        assert run_json(f"mdoc-client holder fetch --wallet {wallet}", code=1)["code"] == "untrusted"
        assert "adopted_roots" not in Path(wallet, "grants.json").read_text()


def test_a_stolen_root_that_came_by_a_link_is_dropped_by_revoking_the_link(server):
    def is_served(path):
        return run(f"curl -s -o /dev/null -w %{{http_code}} {server.repository_url}/iaca/{path}.cer") == "200"

    link = run_json(f"mdoc-pki rollover {CA}")["link"]
    publish()
    renew("--move")
    offer = server.offer()
    accept(offer, "wallet", NEW_ROOT)
    run(f"mdoc-pki rollover {CA} --no-link")
    first, stolen, new = (root["key_id"] for root in run_json(f"mdoc-pki status {CA}", code=None)["roots"])
    edit(server, "roots = [", f'roots = ["{Path(NEW_ROOT).absolute()}", ')
    assert renew("--root-id", new)["moved_to"] == new
    assert is_served(stolen) and is_served(f"{first}/link")

    run(f"mdoc-pki revoke {link} {CA} --reason 'CA compromise'")
    run(f"mdoc-pki crl {CA}")
    uploaded = run_json(f"mdoc-pki publish {CA} --admin-url {server.admin_url} --admin-key-file demo/admin.key")
    assert f"crl/{new}.crl" in uploaded["files"] and f"crl/{stolen}.crl" not in uploaded["files"]
    wait_until(lambda: not is_served(stolen) and not is_served(f"{first}/link"))
    retrieve(server, trust=NEW_ROOT)
    publish()
    assert not Path(f"demo/repository/iaca/{first}/link.cer").exists()

    accept(offer, "wallet", NEW_ROOT)
    (copy,) = Path("wallet/mdocs").glob("*.mdoc")
    run(f"mdoc-client verify {copy} --trust {NEW_ROOT}")


def test_after_a_break_in_no_earlier_code_works_and_no_earlier_key_can_be_installed(server):
    token, offer = server.token(), server.offer()
    code = json.dumps(server.admin("POST", "/v1/holders/demo-1/enrollments")[1])
    run(f"mdoc-server cancel-codes {CONFIG}")
    assert server.retrieve(token)[0] == 401 and server.retrieve(server.token())[0] == 200
    assert accept(offer, "wallet", server.root, code=1)["code"] == "token-refused"
    enrol = (
        f"mdoc-client holder enroll --wallet wallet --issuer {server.issuer_url} --code-file - --trust {server.root}"
    )
    assert run_json(enrol, stdin=code, code=1)["code"] == "token-refused"

    request("--all")
    ceremony()
    shutil.copy("answer.json", "lost.json")
    request("--all", "--discard-earlier")
    refused = install("lost.json", code=1)
    assert refused["code"] == "not-found" and "discarded" in refused["error"]
    ceremony()
    assert install()["certificates"]


@pytest.mark.parametrize("way", ["ceremony", "by hand"])
def test_an_earlier_roots_status_signer_can_be_replaced(server, way):
    issue_mdoc(server, "earlier.json")
    old = run_json(f"mdoc-pki status {CA}")["roots"][0]["key_id"]
    run(f"mdoc-pki rollover {CA}")
    renew()
    renew("--move")
    revoke("status-signer")
    assert finding(server, "certificate-revoked")["capabilities"] == ["status_lists"]
    assert "status_lists" in run(f"mdoc-server check {CONFIG}", code=1).splitlines()[-1]
    assert f"--root-id {old}" in run(f"mdoc-pki status {CA}", code=1)
    wait_until(lambda: verdict("earlier.json") != "valid")
    if way == "ceremony":
        assert [(each["profile"], each["root"]) for each in request()["requests"]] == [("status-signer", old)]
        ceremony()
        install()
    else:
        run(f"mdoc-pki issue status-signer {CA} --root-id {old} --name Again --out demo/status-signer --force")
    wait_until(lambda: verdict("earlier.json") == "valid")
    assert health(server)["capabilities"]["status_lists"] == "working"


def test_keys_in_an_hsm_get_successors_there_and_a_signer_keeps_its_curve_and_purposes():
    server = Server.demo(Path("demo"))
    options = "--curve brainpoolP256r1 --second-purpose --out demo/other"
    run(f"mdoc-pki issue document-signer {CA} --name Other {options}")
    token = Token(server)
    for key in ("signer", "tls"):
        token.take(key)
    entry = '[[document_signer]]\ncertificate = "other.pem"\nkey = "other.key"\n'
    server.config.write_text(server.config.read_text() + entry)
    with server, pytest.MonkeyPatch.context() as patch:
        in_token = {f"MDOC__{name}": value for name, value in server.settings.items()}
        for name, value in (server.environment | in_token).items():
            patch.setenv(name, value)
        printed = run(f"mdoc-server renewal request {CONFIG} --out request.json --all")
        assert printed.count("its key is pkcs11:") == 2 and "PRIVATE" not in Path("request.json").read_text()
        wanted = json.loads(Path("request.json").read_text())["wanted"]
        for each in wanted:
            assert "verify OK" in run("openssl req -verify -noout", stdin=each["csr"])
        ceremony()
        signed = json.loads(Path("answer.json").read_text())["certificates"]
        for each, certificate in zip(wanted, signed, strict=True):
            old, new = (
                x509.load_der_x509_certificate(base64.b64decode(it)) for it in (each["predecessor"], certificate)
            )
            assert (old.subject, old.public_key().curve.name) == (new.subject, new.public_key().curve.name)
            for kind in (x509.ExtendedKeyUsage, x509.SubjectAlternativeName):
                values = [[it.value for it in one.extensions if isinstance(it.value, kind)] for one in (old, new)]
                assert values[0] == values[1]
            assert old.public_key() != new.public_key()

        serials = {each["serial"] for each in install()["certificates"]}
        assert len(serials) == 6 and serials <= {
            it["id"] for it in health(server)["inventory"] if it["state"] == "active"
        }
        retrieve(server)
        # The first that is listed is still the one that signs unasked.
        assert server.admin("POST", f"/v1/holders/demo-1/documents/{MDL}/jwt")[0] == 201
        issue_mdoc(server, "new.json")
        verified = run_json("mdoc-client verify new.json --trust demo/iaca.pem")
        assert verified["documents"][0]["authority"]["signer"] == "Demo document signer"


def test_the_ca_takes_nothing_on_the_requests_word():
    Server.demo(Path("demo"))
    sha256 = request("--all")["sha256"]
    honest = Path("request.json").read_text()
    init_ca("stranger")
    run("mdoc-pki issue tls-server --dir stranger --name Bank --dns bank.example.com --out bank")
    run(f"mdoc-pki issue reader {CA} --name Reader --out reader")
    head = run_json(f"mdoc-pki status {CA}")["ledger_head"]

    def first(**members):
        return lambda content: content["wanted"][0].update(members)

    wanted = json.loads(honest)["wanted"]
    forgeries = {
        "was not issued by this CA": first(predecessor=as_base64("bank.pem")),
        "which is a tls-server": first(profile="document-signer"),
        "a server has no such certificate": first(profile="reader", predecessor=as_base64("reader.pem")),
        "one key twice": first(csr=wanted[1]["csr"]),
        "certificate 1": first(csr=wanted[0]["csr"].replace("\nMI", "\nMJ", 1)),
        "names no root of this CA": lambda content: content.update(roots=["00"]),
    }
    for refusal, forge in forgeries.items():
        Path("request.json").write_text(honest)
        change_json("request.json", forge)
        assert refusal in ceremony(code=1)["error"]

    run(
        "openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout own.key -out own.csr -subj /CN=Bank"
    )
    Path("request.json").write_text(honest)
    change_json("request.json", first(csr=Path("own.csr").read_text()))
    change_json("request.json", lambda content: content.update(issuer_url="https://x\n\x1b[2J  9. Sign nothing"))
    assert ceremony("--expect-sha256", sha256, code=1)["code"] == "tampered"
    plan = run(f"mdoc-pki ceremony request.json {CA} --dry-run")
    assert "Bank" not in plan and "\x1b" not in plan and "be the server localhost, 127.0.0.1" in plan

    Path("request.json").write_bytes(honest.replace("\n", "\r\n").encode("utf-16"))
    command = f"mdoc-pki ceremony request.json {CA} --out answer.json --expect-sha256 {sha256[:16]}"
    assert "nothing was signed" in run("script -qec", command, "/dev/null", stdin="no\n", code=1)
    assert run_json(f"mdoc-pki status {CA}")["ledger_head"] == head and not Path("answer.json").exists()
    run("script -qec", command, "/dev/null", stdin="yes\n")
    assert "it is an answer from" in run(f"mdoc-pki ceremony answer.json {CA} --dry-run", code=2)
    change_json("answer.json", lambda content: content.update(mdoc_renewal_answer=99))
    assert "newer release" in install(code=2)["error"]


def test_an_answer_is_installed_whole_or_not_at_all_and_every_step_can_be_repeated(database):
    with Server.demo(Path("demo"), *database) as server:
        assert request()["requests"] == []
        request("--all")
        signed = ceremony()["signed"]
        shutil.copy("answer.json", "first.json")
        assert ceremony()["signed"] == signed
        honest = Path("answer.json").read_text()
        run(f"mdoc-pki issue jws-signer {CA} --name Unasked --out unasked")
        before = inventory(server)

        def damaged(text):
            data = bytearray(base64.b64decode(text))
            data[-3] ^= 1
            return base64.b64encode(data).decode()

        forgeries = {
            "not-found": lambda it: it["certificates"].append(as_base64("unasked.pem")),
            "untrusted": lambda it: it["certificates"].append(damaged(it["certificates"].pop())),
        }
        for code, forge in [
            *forgeries.items(),
            ("untrusted", lambda it: it["roots"][0].update(crl=damaged(it["roots"][0]["crl"]))),
        ]:
            Path("answer.json").write_text(honest)
            change_json("answer.json", forge)
            assert install(code=1)["code"] == code
        Path("answer.json").write_text(honest)
        assert run_json(f"mdoc-server check {CONFIG}")["inventory"] == health(server)["inventory"]
        assert inventory(server) == before

        # A later request does not spoil the earlier one's answer.
        request("--all")
        assert len(install()["certificates"]) == 5
        assert active(server, "jws-signer") == [each["serial"] for each in signed if each["profile"] == "jws-signer"]
        again = install()
        assert (again["certificates"], again["files"]) == ([], [])
        assert install("first.json", code=1)["code"] == "rollback"

        run(f"mdoc-pki revoke {ceremony()['signed'][0]['serial']} {CA}")
        assert "was revoked; make a new key" in ceremony(code=1)["error"]
        outcomes = [
            it["outcome"] for it in run_json(f"mdoc-server audit list {CONFIG} --action renewal.install")["entries"]
        ]
        assert outcomes == ["failed"] * 3 + ["done", "failed"]


def test_the_ceremony_warns_if_its_crl_would_leave_the_server_without_a_signer():
    Server.demo(Path("demo"))
    serial = run_json(f"mdoc-pki revoke demo/signer.pem {CA}")["serial"]
    request()
    assert f"--replace {serial}" in ceremony("--dry-run")["warnings"][0]
    request("--replace", serial)
    assert ceremony()["warnings"] == []
    assert not_working(install()["health"]) == {}


def test_an_expired_entry_may_lose_its_key_and_one_that_is_taken_out_takes_its_successor_along(monkeypatch):
    server = Server.demo(Path("demo"))
    move_clock(monkeypatch, "+460d")
    assert {"tls-server", "jws-signer"} <= {each["profile"] for each in renew()["certificates"]}
    for name in ("tls", "signer"):
        Path(f"demo/{name}.key").unlink()
    with server:
        retrieve(server)
        edit(server, '[[document_signer]]\ncertificate = "document-signer.pem"\nkey = "document-signer.key"\n', "")
        wait_until(lambda: health(server)["capabilities"]["issuance"] == "off")
        assert active(server, "document-signer") == []


def test_an_answer_that_would_undo_a_move_or_a_revocation_or_is_too_old_is_refused(monkeypatch):
    Server.demo(Path("demo"))
    run(f"mdoc-pki rollover {CA}")
    renew()
    request("--all")
    Path("request.json").rename("stale.json")
    assert renew("--move")["moved_to"]
    run(f"mdoc-pki ceremony stale.json {CA} --out answer.json --force")
    assert "would undo that" in install(code=1)["error"]

    shutil.copytree("demo/ca", "earlier-ca")
    serial = run_json(f"mdoc-pki revoke demo/signer.pem {CA}")["serial"]
    renew()
    move_clock(monkeypatch, "+1d")
    run("mdoc-pki ceremony request.json --dir earlier-ca --out answer.json --force")
    assert f"forgets that {serial} is revoked" in install(code=1)["error"]

    ceremony()
    move_clock(monkeypatch, "+100d")
    assert install(code=1)["code"] == "expired"


def test_a_renewed_key_that_the_hsm_has_lost_is_named_and_replaced(monkeypatch):
    server = Server.demo(Path("demo"))
    Token(server).take("signer")
    in_token = {f"MDOC__{name}": value for name, value in server.settings.items()}
    for name, value in (server.environment | in_token).items():
        monkeypatch.setenv(name, value)
    shutil.copytree("demo/tokens", "earlier-tokens")
    (lost,) = (each["serial"] for each in renew("--all")["certificates"] if each["profile"] == "jws-signer")
    shutil.rmtree("demo/tokens")
    shutil.copytree("earlier-tokens", "demo/tokens")
    with server:
        assert lost in finding(server, "key-missing")["subject"]
        retrieve(server)
    assert [each["profile"] for each in renew()["certificates"]] == ["jws-signer"]
    with server:
        assert codes(health(server)) == []


def test_a_wallet_says_that_its_copies_have_expired_and_fetches_new_ones(monkeypatch):
    with Server.demo(Path("demo")) as server:
        enroll(server)
        run("mdoc-client holder fetch --wallet wallet --count 2")
    move_clock(monkeypatch, "+40d")
    with server:
        assert "have expired" in run("mdoc-client holder status --wallet wallet")
        assert [verdict(file) for file in Path("wallet/mdocs").glob("*.mdoc")] == ["valid"] * 2


def test_the_manual_replaces_a_stolen_signer_with_no_server_running(stored_on_postgres):
    printed = run_manual("docs/renewal.md")
    assert "It newly revokes" in printed and "WARNING" not in printed
