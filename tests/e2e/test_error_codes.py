"""A program tells failures apart by their codes, without reading a message."""

import json
import re
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from foreign import DAY, DOCUMENT_SIGNER, NOW, certify, crl, mdoc
from support import code_for, enroll, init_ca, run, run_json

from harness.server import MDL, NAMESPACE, ROOT, Server, retrieval_request

LISTED = set(re.findall(r"^\| `([a-z-]+)`", (ROOT / "docs/error-codes.md").read_text(), re.MULTILINE))
COMMANDS = ["mdoc-client", "mdoc-pki", "mdoc-server", "mdoc-verifier", "mdoc-vical"]


def code_of(command, *more, exit_code=1):
    failure = run_json(command, *more, code=exit_code)
    assert failure["error"] and failure["code"] in LISTED
    return failure["code"]


def subcommands(command):
    listed = re.search(r"^Commands:\n(.*?)\n\n", run(command, "--help"), re.DOTALL | re.MULTILINE)
    names = set(re.findall(r"^  (\S+)", listed[1], re.MULTILINE)) - {"help"} if listed else set()
    return [leaf for name in names for leaf in subcommands(f"{command} {name}")] or [command]


@pytest.mark.parametrize("command", COMMANDS)
def test_bad_usage_of_any_command_has_its_code(command):
    assert len(subcommands(command)) > 5
    for each in [command, f"{command} no-such-thing", *subcommands(command)]:
        assert code_of(each, "--no-such-flag", exit_code=2) == "usage", each


@pytest.mark.parametrize("command", ["mdoc-client decode", "mdoc-pki inspect", "mdoc-vical inspect"])
def test_an_absent_file_is_told_from_a_damaged_one(command):
    Path("damaged.bin").write_bytes(b"\xff\xfe\x00\x01\x02")
    assert code_of(command, "damaged.bin", exit_code=2) == "malformed"
    assert code_of(command, "./absent.bin", exit_code=2) == "file"


def test_each_verdict_on_a_document_has_its_code():
    root = certify("root")
    signer = certify("signer", root, DOCUMENT_SIGNER)
    Path("good").write_bytes(mdoc(signer))
    Path("changed").write_bytes(mdoc(signer).replace(b"Specimen", b"Impostor"))
    certify("stranger")
    for options, file, code in [
        ([], "changed", "bad-signature"),
        (["--at", f"{NOW + 10 * DAY:%FT%TZ}"], "good", "expired"),
        (["--at", f"{NOW - 2 * DAY:%FT%TZ}"], "good", "not-yet-valid"),
        (["--crl", crl("revoking.crl", root, signer)], "good", "revoked"),
        (["--crl", crl("stale.crl", root), "--at", f"{NOW + 2 * DAY:%FT%TZ}"], "good", "revocation-unknown"),
    ]:
        assert code_of(f"mdoc-client verify {file} --trust root.pem", *options) == code
    assert code_of("mdoc-client verify good --trust stranger.pem") == "untrusted"


@pytest.mark.parametrize("method", ["webapi", "oidc"])
def test_a_terminal_tells_try_again_from_ask_again_and_refuse(tmp_path, method):
    def retrieve(code, root):
        return f"mdoc-client retrieve {code} --trust {root} --method {method} --element age_over_18"

    with Server.demo(tmp_path / "demo") as server:
        spent, of_suspended, unsent = (code_for(server) for _ in range(3))
        run(retrieve(spent, server.root))
        assert code_of(retrieve(spent, server.root)) == "token-refused"
        assert code_of(retrieve(unsent, init_ca("other"))) == "untrusted"
        server.admin("PUT", f"/v1/holders/demo-1/documents/{MDL}/status", {"status": "suspended"})
        assert code_of(retrieve(of_suspended, server.root)) == "not-returned"
    assert code_of(retrieve(unsent, server.root)) == "network"

    server.settings["READERS__REQUESTS_PER_MINUTE"] = "1"
    with server:
        server.retrieve("none")
        assert code_of(retrieve(code_for(server), server.root)) == "rate-limited"


def test_a_readers_slips_with_openid_connect_have_their_codes(server):
    def code(*options, token=None):
        command = f"mdoc-client retrieve {code_for(server, token)} --trust {server.root} --method oidc"
        return code_of(command, "--element", "family_name", *options)

    server.admin("PUT", "/v1/clients/hire", {"redirect_uris": ["http://127.0.0.1/callback"]})
    Path("wrong").write_text("wrong")
    for client in ("hire", "unknown"):
        options = ["--client-id", client, "--client-issuer", server.issuer_url, "--client-secret-file", "wrong"]
        assert code(*options) == "unauthorized"
    assert code("--doctype", "com.example.unknown") == "not-returned"

    enroll(server)
    order = {"release": "all", "consent": "ask"}
    token = server.admin("POST", "/v1/holders/demo-1/tokens", order)[1]["tokens"][0]["token"]
    assert code("--wait", "1", token=token) == "no-answer"


def test_every_routes_refusal_has_its_code(server):
    admin, document = {"Authorization": f"Bearer {server.admin_key}"}, f"/v1/holders/demo-1/documents/{MDL}"
    server.admin("PUT", f"{document}/status", {"status": "revoked"})
    for method, url, headers, body, code in [
        ("POST", f"{server.issuer_url}/identity", {}, json.dumps(retrieval_request("none", "sex")), "token-refused"),
        ("POST", f"{server.issuer_url}/identity", {}, "{", "malformed"),
        (
            "POST",
            f"{server.issuer_url}/identity",
            {},
            json.dumps({**retrieval_request("none", "sex"), "version": "9.0"}),
            "unsupported",
        ),
        ("GET", f"{server.issuer_url}/oidc/authorize", {"Accept": "application/json"}, None, "malformed"),
        ("POST", f"{server.issuer_url}/identity", {}, " " * 70_000, "too-large"),
        ("GET", f"{server.issuer_url}/holder/v1/account", {}, None, "device-refused"),
        ("POST", f"{server.issuer_url}/oidc/token", {}, {"grant_type": "authorization_code"}, "unauthorized"),
        ("POST", f"{server.issuer_url}/oidc/register", {}, '{"redirect_uris": []}', "malformed"),
        ("GET", f"{server.repository_url}/nothing", {}, None, "not-found"),
        ("GET", server.admin_url + document, {}, None, "unauthorized"),
        ("PUT", server.admin_url + document, admin, json.dumps({"namespaces": {NAMESPACE: {}}}), "invalid"),
        ("PUT", f"{server.admin_url}{document}/status", admin, '{"status": "active"}', "conflict"),
    ]:
        answer = requests.request(method, url, headers=headers, data=body, verify=server.root, timeout=30)
        assert answer.json()["code"] == code, url


def test_an_openid_redirect_has_the_code_beside_its_error(server):
    callback = "http://127.0.0.1/callback"
    server.admin("PUT", "/v1/clients/hire", {"redirect_uris": [callback]})
    query = {"response_type": "code", "client_id": "hire", "redirect_uri": callback, "login_hint": "none"}
    query["scope"] = f"openid {NAMESPACE}:age_over_18"
    url = f"{server.issuer_url}/oidc/authorize"
    answer = requests.get(url, query, verify=server.root, allow_redirects=False, timeout=30)
    given = parse_qs(urlsplit(answer.headers["Location"]).query)
    assert (given["error"], given["error_code"], "code" in given) == (["access_denied"], ["token-refused"], False)
