"""What each release stored opens whole in this one, at the time when it was made."""

import json
import re
import shutil
import sqlite3
import time
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from support import move_clock, run, run_json, wait_until

from harness.postgres import Postgres
from harness.server import MDL, NAMESPACE, ROOT, Server, retrieval_request
from harness.verifier import Verifier

CONFIG, SECRET = "--config server/server.toml", "--passphrase-file passphrase"
FIXTURES = sorted(ROOT.glob("tests/fixtures/*/"))


@pytest.fixture(autouse=True, params=FIXTURES, ids=lambda folder: folder.name)
def stored(request, in_own_folder, monkeypatch):
    shutil.copytree(request.param, ".", dirs_exist_ok=True)
    for key in Path().rglob("*.key"):
        key.chmod(0o600)
    move_clock(monkeypatch, f"{int(Path('made-at').read_text()) + 60 - int(time.time()):+}")


def verify(file, *options, **expected):
    return run_json("mdoc-client verify", file, "--trust", "ca/iaca.pem", *options, **expected)


def retrieved_name(server, token):
    # curl has the moved clock, which this process does not.
    request = json.dumps(retrieval_request(token, "family_name"))
    run(f"curl -sS --cacert ca/iaca.pem {server.issuer_url}/identity -o answer.json -d", request)
    if "documents" in json.loads(Path("answer.json").read_text()):
        return verify("answer.json")["documents"][0]["namespaces"][NAMESPACE]["family_name"]


def status_of(server, file):
    (path,) = set(re.findall(r"/status/[\w-]+", run("mdoc-client decode --json", file)))
    run(f"curl -sSf {server.repository_url}{path} -o status.list")
    return verify(file, "--status", "status.list", code=None)


@pytest.fixture(params=["sqlite", "postgres", "backup"])
def form(request):
    return request.param


@pytest.fixture
def upgraded(form, monkeypatch):
    """Today's server, not yet started, for the stored database."""
    with ExitStack() as stack:
        if form == "postgres":
            url = stack.enter_context(Postgres()).new_database()
            run("psql -q -v ON_ERROR_STOP=1 -f postgres.sql", url)
            monkeypatch.setenv("MDOC__DATABASE__URL", url)
        if form == "backup":
            Path("server/mdoc.db").rename("old.db")
            run(f"mdoc-server restore server.backup {CONFIG} --old-database sqlite:{Path('old.db').absolute()}")
        admin_key = Path("server/admin.key").read_text().strip()
        yield Server(Path("server/server.toml"), Path("ca/iaca.pem"), admin_key).replica()


def test_the_database_with_its_configuration_keys_and_wallet(form, upgraded):
    with upgraded as server:
        run(f"mdoc-server export {CONFIG} --out now.jsonl")
        now, then = (
            sorted(map(json.loads, Path(name).read_text().splitlines()), key=lambda row: row["holder"])
            for name in ("now.jsonl", "register.jsonl")
        )
        assert now == then and [row["status"] for row in now] == ["active", "revoked"]
        assert run_json(f"mdoc-server import licences.csv {CONFIG} --mapping mapping.toml")["unchanged"] == 2
        assert run_json(f"mdoc-server audit verify {CONFIG}")["entries"] > 6
        assert server.admin("GET", "/v1/clients/shop")[1]["redirect_uris"] == ["https://shop.example/callback"]
        devices = server.admin("GET", "/v1/holders/active/devices")[1]["devices"]
        assert len(devices) == len(list(Path().glob("*/wallet.json")))
        assert server.admin("POST", f"/v1/holders/active/documents/{MDL}/jwt")[0] == 201

        assert status_of(server, *Path("wallet").glob("mdocs/*.mdoc"))["documents"][0]["status"] == "valid"
        assert "revoked" in status_of(server, "revoked.json")["error"].replace("revoked.json", "")
        run(f"curl -sSf {server.repository_url}/.well-known/jwks.json -o jwks.json")
        assert "Spécimen" in run("mdoc-client verify claim169.json --jwks jwks.json")

        assert retrieved_name(server, server.token("active")) == "Spécimen"
        earlier = json.loads(Path("token.json").read_text())["token"]
        assert retrieved_name(server, earlier) == (None if form == "backup" else "Spécimen")
        # In the second of a restore, a device's new token could be an old one.
        mint = "mdoc-client holder present --wallet wallet --all --offline --consent given"
        wait_until(lambda: retrieved_name(server, run_json(mint)["token"]) == "Spécimen")
        assert "family_name" in run("mdoc-client holder history --wallet wallet")


def test_the_register_is_indexed_and_searched_and_an_old_copy_ends_with_a_change(upgraded):
    (copy,) = Path("wallet").glob("mdocs/*.mdoc")
    rows = {
        row["holder"]: row["namespaces"][NAMESPACE]
        for row in map(json.loads, Path("register.jsonl").read_text().splitlines())
    }
    document = f"/v1/holders/active/documents/{MDL}"

    def search(*names):
        return upgraded.admin("POST", "/v1/search", {name: rows["active"][name].upper() for name in names})[1]

    def change(height):
        assert upgraded.admin("PATCH", document, {"namespaces": {NAMESPACE: {"height": height}}})[0] == 200

    with upgraded as server:
        wait_until(lambda: "incomplete" not in search("document_number"))
        for names in (["document_number"], ["family_name", "birth_date"]):
            assert {"holder": "active", "doctype": MDL, "status": "active"} in search(*names)["matches"]
        live = server.admin("GET", f"{document}/copies")[1]["copies"]
        assert live
        # In a configuration of format 1, a change keeps the copies.
        if "\nformat = 1" in server.config.read_text():
            change(170)
            assert server.admin("GET", f"{document}/copies")[1]["copies"] == live
    upgraded.settings["ISSUANCE__ON_CHANGE"] = "revoke"
    with upgraded as server:
        assert status_of(server, copy)["documents"][0]["status"] == "valid"
        change(171)
        wait_until(lambda: "revoked" in status_of(server, copy).get("error", ""))


@pytest.mark.parametrize("form", ["folder", "backup"])
def test_the_ca(form):
    # The backup is older than the ceremonies of release 0.2, which signed two more.
    last_number = 4 if form == "folder" and Path("answer.json").exists() else 2
    if form == "backup":
        shutil.rmtree("ca")
        run(f"mdoc-pki restore ca.backup --dir ca {SECRET} --crl", *Path("server/repository/crl").iterdir())
    run(f"mdoc-pki issue jws-signer --dir ca --name Later --out later {SECRET}")
    run(f"mdoc-pki crl --dir ca --out later.crl {SECRET}")
    check = "mdoc-pki verify --trust server/iaca.pem --crl later.crl --"
    run(check, "later.pem")
    assert "was revoked" in run(check, "revoked.pem", code=1)
    assert f"crlNumber=0x0{last_number + 1}" in run("openssl crl -in later.crl -inform DER -noout -crlnumber")


def test_the_registry():
    run(f"mdoc-vical sign --dir registry --out later.vical {SECRET}")
    later = run_json("mdoc-vical verify later.vical --root provider.pem")
    assert (later["issue_id"], [entry["doc_types"] for entry in later["entries"]]) == (2, [[MDL]])
    run("mdoc-vical publish --dir registry --out site")
    assert run_json("mdoc-vical verify site/vical/1.vical --root provider.pem")["entries"] == later["entries"]


@pytest.mark.parametrize("stored", FIXTURES[:1], indirect=True, ids=lambda folder: folder.name)
def test_only_what_says_so_upgrades_a_database_and_shuts_release_0_1_out():
    def release_0_1_can_read():
        with closing(sqlite3.connect("server/mdoc.db")) as database:
            return "value" in [column[1] for column in database.execute("PRAGMA table_info(settings)")]

    run(f"mdoc-server check {CONFIG}", code=None)
    run(f"mdoc-server migrate {CONFIG} --dry-run")
    restore = f"mdoc-server restore server.backup {CONFIG} --dry-run --old-database sqlite:server/mdoc.db"
    assert "earlier release" in run(f"env MDOC__DATABASE__URL=sqlite:new.db {restore}", code=1)
    assert release_0_1_can_read()
    run(f"mdoc-server migrate {CONFIG}")
    assert not release_0_1_can_read()


since_0_2 = pytest.mark.parametrize("stored", FIXTURES[1:], indirect=True, ids=lambda folder: folder.name)


@since_0_2
def test_offers_renewals_and_the_verifier():
    """The stored certificates and offers name the ports 8180 and 8545, so those must be free."""
    admin_key = Path("server/admin.key").read_text().strip()
    listeners = {
        "ISSUER__LISTEN": "127.0.0.1:0",
        "ADMIN__LISTEN": "127.0.0.1:0",
        "REPOSITORY__LISTEN": "127.0.0.1:8180",
    }
    assert len(run_json(f"mdoc-server renewal install answer.json {CONFIG}")["certificates"]) == 4
    run(f"mdoc-pki ceremony request.json --dir ca {SECRET} --dry-run")
    run(f"mdoc-server audit verify {CONFIG} --archive audit-archive")
    (listed,) = run_json("mdoc-client lists --trust-file trust.toml --allow-unknown-revocation")["lists"]
    assert listed["entries"] == 1
    assert run_json("mdoc-vical status --dir registry", code=None)["sources"][0]["name"] == "other"

    verifier = Verifier(Path("verifier").absolute(), "serve", "--config", "verifier")
    with (
        Server(Path("server/server.toml"), Path("ca/iaca.pem"), admin_key, **listeners),
        verifier.replica() as verifier,
    ):
        run("mdoc-client holder fetch --wallet offered")
        accept = "mdoc-client holder accept offer.json --tx-code-file offer.json --site-ca web-root.pem"
        assert "Stored 1 copy" in run(f"{accept} --wallet new --trust ca/iaca.pem")

        started = json.loads(Path("presentation.json").read_text())
        Path("asked.json").write_text(json.dumps(started["dc_api"]))
        answer = "mdoc-client holder answer asked.json --wallet offered --approve all --origin https://shop.example"
        answered = run_json(answer, "--site-ca", "provider.pem")["answer"]
        assert verifier.from_browser(started, answered)[1]["state"] == "verified"


def test_the_schema_file():
    assert "hunting_endorsement" in run(f"mdoc-server types {MDL} --schema schema.toml")


@pytest.mark.parametrize(
    ("file", "version", "command"),
    [
        ("server/server.toml", "format = ", f"mdoc-server check {CONFIG}"),
        ("server/data.key", "mdoc-data-key-", f"mdoc-server key list {CONFIG}"),
        ("mapping.toml", "format = ", f"mdoc-server import licences.csv {CONFIG} --mapping mapping.toml"),
        ("schema.toml", "format = ", "mdoc-server types --schema schema.toml"),
        ("server.backup", '"mdoc_server_backup":', f"mdoc-server restore server.backup {CONFIG} --dry-run"),
        ("ca/ledger.jsonl", '"format":', "mdoc-pki list --dir ca"),
        ("ca.backup", '"mdoc_pki_backup": ?', f"mdoc-pki restore ca.backup --dir new {SECRET}"),
        ("registry/log.jsonl", '"format":', "mdoc-vical list --dir registry"),
        ("wallet/wallet.json", '"format": ', "mdoc-client holder present --wallet wallet --all --offline"),
        ("offered/grants.json", '"format": ?', "mdoc-client holder fetch --wallet offered"),
        ("verifier/verifier.toml", "format = ", "mdoc-verifier key list --config verifier"),
        ("trust.toml", "format = ", "mdoc-client lists --trust-file trust.toml"),
        ("request.json", '"mdoc_renewal_request": ?', "mdoc-pki ceremony request.json --dir ca --dry-run"),
        ("answer.json", '"mdoc_renewal_answer": ?', f"mdoc-server renewal install answer.json {CONFIG}"),
    ],
)
@pytest.mark.parametrize("stored", FIXTURES[-1:], indirect=True, ids=lambda folder: folder.name)
def test_a_newer_format_is_refused_as_such(file, version, command):
    content, count = re.subn(f"({version})\\d+".encode(), rb"\g<1>99", Path(file).read_bytes(), count=1)
    Path(file).write_bytes(content)
    assert count and re.search("^error: .*newer", run(command, code=None), re.MULTILINE)
