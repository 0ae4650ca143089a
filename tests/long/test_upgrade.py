"""Release 0.1's real server, wallet, reader and CA beside today's, on both databases."""

import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import code_for, run, run_json, start, wait_until

from harness.device import Device
from harness.releases import build_release_0_1
from harness.server import BINARIES, MDL, NAMESPACE, PORTRAIT, Server, exchange, licence

DOCUMENT = f"/v1/holders/demo-1/documents/{MDL}"
TRUST = "--trust demo/iaca.pem"


@pytest.fixture(scope="session")
def earlier():
    return build_release_0_1()


@pytest.fixture
def old(earlier, database):
    """Release 0.1's demo, not yet started."""
    return Server.demo("demo", *database, binaries=earlier)


def in_place_of(old):
    return Server(old.config, old.root, old.admin_key)


def enroll(client, server, wallet="wallet"):
    code = json.dumps(server.admin("POST", "/v1/holders/demo-1/enrollments")[1])
    run(f"{client} holder enroll --wallet {wallet} --issuer {server.issuer_url} --code-file - {TRUST}", stdin=code)


def retrieved_name(client, code, *options, trust=TRUST):
    answer = run_json(f"{client} retrieve {code} {trust} --element family_name", *options)
    return answer["documents"][0]["namespaces"][NAMESPACE]["family_name"]


def use_wallet(wallet, reader, folder="wallet"):
    """Each way of making a code, by each method, and a consent."""
    present = f"{wallet} holder present --wallet {folder} --element family_name --out code.png --force"
    for options, method in [("", "webapi"), ("", "oidc"), ("--offline", "webapi"), ("--offline", "oidc")]:
        run(f"{present} --consent given {options}")
        assert retrieved_name(reader, "code.png", "--method", method) == "Specimen"
    for method in ("webapi", "oidc"):
        run(f"{present} --consent ask")
        with start(f"{wallet} holder consent --wallet {folder} --approve all") as holder:
            assert retrieved_name(reader, "code.png", "--method", method) == "Specimen"
            assert holder.wait() == 0, holder.stderr.read()
    run(f"{wallet} holder fetch --wallet {folder}")
    assert run_json(f"{wallet} holder devices --wallet {folder}")["devices"]
    assert "family_name" in run(f"{wallet} holder history --wallet {folder}")
    run(f"{wallet} holder status --wallet {folder}")


def status_of(client, server, file):
    (path,) = set(re.findall(r"/status/[\w-]+", run(f"{client} decode --json {file}")))
    run(f"curl -sSf {server.repository_url}{path} -o status.list")
    verdict = run_json(f"{client} verify {file} {TRUST} --status status.list", code=None)
    return "revoked" if "revoked" in verdict.get("error", "") else verdict["documents"][0]["status"]


def test_an_upgrade_under_load_spends_no_token_twice_and_loses_none(old):
    upgraded = threading.Event()

    def spend_until_upgraded(tokens):
        statuses = {}
        for token in tokens:
            statuses[token] = old.retrieve(token)[0]
            if upgraded.is_set():
                return statuses
        raise AssertionError("the load ended before the upgrade")

    def write_until_upgraded():
        statuses = {}
        while not upgraded.is_set():
            number = f"N{len(statuses)}"
            statuses[number] = old.put_licence(number, licence(PORTRAIT, document_number=number))
        return statuses

    with old, ThreadPoolExecutor(5) as pool:
        readers = [pool.submit(spend_until_upgraded, old.tokens(count=1000)) for _ in range(4)]
        writer = pool.submit(write_until_upgraded)
        wait_until(lambda: old.query("SELECT count(*) FROM holders") > 10)
        with old.replica() as new:
            wait_until(lambda: old.retrieve(new.token())[0] == 503)
            upgraded.set()
            spent = {token: status for reader in readers for token, status in reader.result().items()}
            assert set(spent.values()) == {200, 503}
            for token, status in spent.items():
                assert new.retrieve(token)[0] == (401 if status == 200 else 200)

            def find(number):
                return new.admin("POST", "/v1/search", {"document_number": number})[1]

            wait_until(lambda: "incomplete" not in find("N0"))
            new.settings["ADMIN__SEARCHES_PER_MINUTE"] = "0"
        with new:
            for number, status in writer.result().items():
                assert (status, len(find(number)["matches"])) in [(201, 1), (503, 0)]


def test_an_old_replica_does_nothing_after_the_upgrade_and_does_not_start_again(old, earlier):
    with old:
        device = Device.enroll(old, "demo-1")
        device_id = device.account["device_id"]
        Path("copy.json").write_text(json.dumps(old.admin("POST", f"{DOCUMENT}/jwt")[1]))
        code = old.admin("POST", "/v1/holders/demo-1/enrollments")[1]["code"]
        token, own_token = old.token(), device.mint(["age_over_18"])
        with old.replica() as new:
            before = [new.admin("GET", path) for path in (DOCUMENT, "/v1/holders/demo-1/devices", "/v1/clients")]
            answers = [
                exchange(old.connect(old.admin_url), "GET", "/health/ready", None, {}),
                old.retrieve(token),
                old.retrieve(own_token),
                old.admin("GET", DOCUMENT),
                old.admin("PUT", DOCUMENT, {"namespaces": {NAMESPACE: licence(PORTRAIT)}}),
                old.admin("PUT", f"{DOCUMENT}/status", {"status": "suspended"}),
                old.admin("POST", f"{DOCUMENT}/jwt"),
                old.admin("POST", "/v1/holders/demo-1/tokens", {"release": "all"}),
                old.admin("POST", "/v1/holders/demo-1/enrollments"),
                old.admin("PUT", "/v1/holders/demo-1/retrieval", {"enabled": False}),
                old.admin("PUT", "/v1/clients/shop", {"redirect_uris": ["https://shop.example/callback"]}),
                old.admin("DELETE", f"/v1/holders/demo-1/devices/{device_id}"),
                old.admin("DELETE", "/v1/holders/demo-1"),
                device.call("GET", "account"),
                device.call("POST", "tokens", {"release": "all"}),
                device.call("PUT", "retrieval", {"enabled": False}),
                device.call("DELETE", f"devices/{device_id}"),
                Device(old, "ES256").call("POST", "enroll", {"code": code}),
            ]
            assert [status for status, _ in answers] == [503] * len(answers), answers
            assert before == [
                new.admin("GET", path) for path in (DOCUMENT, "/v1/holders/demo-1/devices", "/v1/clients")
            ]
            assert new.retrieve(token)[0] == new.retrieve(own_token)[0] == 200

            # What it still serves stays true.
            assert status_of("mdoc-client", old, "copy.json") == "valid"
            assert new.admin("PUT", f"{DOCUMENT}/status", {"status": "revoked"})[0] == 200
            wait_until(lambda: status_of("mdoc-client", old, "copy.json") == "revoked")
    assert "newer release" in run(f"{earlier}/mdoc-server serve --config {old.config}", code=1)


def test_old_wallets_and_readers_work_with_the_new_server(old, earlier):
    client = earlier / "mdoc-client"
    with old:
        enroll(client, old)
        run(f"{client} holder fetch --wallet wallet")
        (copy,) = Path("wallet/mdocs").glob("*.mdoc")
        Path("first.mdoc").write_bytes(copy.read_bytes())
        from_before = code_for(old)
    with in_place_of(old) as new:
        assert retrieved_name(client, from_before) == "Specimen"
        use_wallet(client, client)
        use_wallet(client, "mdoc-client")
        enroll(client, new, "second")
        use_wallet(client, client, "second")
        for form in ("jwt", "claim169"):
            Path(f"{form}.json").write_text(json.dumps(new.admin("POST", f"{DOCUMENT}/{form}")[1]))
        assert "Specimen" in run(f"{client} verify claim169.json --jwks demo/issued/jwks.json")
        assert status_of(client, new, "jwt.json") == "valid"
        assert status_of(client, new, "first.mdoc") == "valid"

        run("mdoc-vical sign --dir demo/registry")
        run("mdoc-vical publish --dir demo/registry --out demo/repository")
        wait_until(lambda: '"issue_id":2' in run(f"curl -s {new.repository_url}/vical/issues").replace(" ", ""))
        listed = f"--vical {new.repository_url}/vical --vical-root demo/vical-root.pem"
        assert retrieved_name(client, code_for(new), trust=listed) == "Specimen"

        # The wallet's app is upgraded last.
        use_wallet("mdoc-client", client)
        assert new.admin("PUT", f"{DOCUMENT}/status", {"status": "revoked"})[0] == 200
        wait_until(lambda: status_of(client, new, "first.mdoc") == "revoked")


def test_new_wallets_and_readers_work_with_an_old_server(old, earlier):
    with old:
        enroll("mdoc-client", old)
        use_wallet("mdoc-client", "mdoc-client")
        use_wallet("mdoc-client", earlier / "mdoc-client")


def test_a_ca_that_is_not_yet_upgraded_still_publishes_to_the_new_server(old, earlier):
    with in_place_of(old) as new:
        run(f"{earlier}/mdoc-pki revoke demo/signer.pem --dir demo/ca")
        run(f"{earlier}/mdoc-pki crl --dir demo/ca")
        run(f"{earlier}/mdoc-pki publish --dir demo/ca --out demo/repository")
        wait_until(lambda: new.retrieve(new.token())[0] == 503)


def test_the_manuals_way_back_is_a_backup_that_the_old_release_made(old, earlier):
    config = f"--config {old.config}"
    run(f"{earlier}/mdoc-server backup {config} --out before.backup")
    assert "Would apply 0006" in run(f"{BINARIES}/mdoc-server migrate {config} --dry-run")
    run(f"{BINARIES}/mdoc-server check {config}", code=None)
    # Neither of those has changed anything.
    with old:
        assert old.retrieve(old.token())[0] == 200
    run(f"{BINARIES}/mdoc-server migrate {config}")

    old.settings["DATABASE__URL"] = url = f"sqlite:{Path('back.db').absolute()}"
    restored = run(f"env MDOC__DATABASE__URL={url} {earlier}/mdoc-server restore before.backup {config}")
    old.options = ["--accept-gap-since", re.search(r"--accept-gap-since ([\w:-]+)", restored)[1]]
    with old:
        assert old.retrieve(old.token())[0] == 200
