"""Other CAs' roots, keys and CRLs, and other providers' lists, in our commands and our server."""

import json
import tomllib
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from foreign import (
    DAY,
    DOCUMENT_SIGNER,
    JWS_SIGNER,
    NOW,
    TLS_CLIENT,
    Party,
    certify,
    crl,
    crl_point,
    issuing_point,
    mdoc,
)
from mdocs import jwk, new_key
from support import code_for, init_ca, init_registry, run, run_json

from harness.server import MDL, PORTRAIT, Server, licence, retrieval_request

IMPORT = "mdoc-pki import --no-passphrase --contact pki@example.com --repository-url http://pki.example.com"
INCOMPLETE = {
    "delta": [(x509.DeltaCRLIndicator(1), False)],
    "indirect": [issuing_point(1, indirect=True)],
    "some-reasons": [issuing_point(1, reasons=frozenset([x509.ReasonFlags.key_compromise]))],
}


def server_for_readers(*crls):
    server = Server.demo(Path("demo"))
    readers = f'[readers]\ncas = ["../ca.pem"]\ncrls = {json.dumps([f"../{file}" for file in crls])}'
    server.config.write_text(server.config.read_text().replace("[readers]", readers))
    return server


def answer_to(reader, server):
    request = json.dumps(retrieval_request(server.token(), "age_over_18"))
    command = f"curl -s --cacert {server.root} --cert {reader}.pem --key {reader}.key {server.issuer_url}/identity -d"
    answer = json.loads(run(command, request))
    return "data" if answer.get("documents") else (answer["status"], answer["code"])


@pytest.mark.parametrize("critical", [False, True])
def test_each_part_of_a_divided_crl_answers_for_its_own_readers(critical):
    ca = certify("ca")
    parts = {"first": 1, "second": 2, "revoked": 2, "uncovered": 3}
    readers = {name: certify(name, ca, TLS_CLIENT, more=[crl_point(part)]) for name, part in parts.items()}
    certify("pointless", ca, TLS_CLIENT)
    crl("1.crl", ca, more=[issuing_point(1, critical)], number=9)
    crl("2.crl", ca, readers["revoked"], more=[issuing_point(2, critical)])

    with server_for_readers("1.crl", "2.crl") as server:
        assert answer_to("first", server) == answer_to("second", server) == "data"
        assert answer_to("revoked", server) == (403, "forbidden")
        assert answer_to("uncovered", server) == answer_to("pointless", server) == (403, "revocation-unknown")

    verify = "mdoc-pki verify --trust ca.pem --purpose tls-client"
    assert "Not revoked" in run(f"{verify} first.pem --crl 1.crl")
    assert run_json(f"{verify} revoked.pem --crl 1.crl", code=1)["code"] == "revocation-unknown"
    assert run_json(f"{verify} revoked.pem --crl 1.crl 2.crl", code=1)["code"] == "revoked"


@pytest.mark.parametrize("kind", INCOMPLETE)
def test_an_incomplete_crl_vouches_for_nobody(kind):
    ca = certify("ca")
    certify("reader", ca, TLS_CLIENT, more=[crl_point(1)])
    with server_for_readers(crl("ca.crl", ca, more=INCOMPLETE[kind])) as server:
        assert answer_to("reader", server)[0] == 403
    failure = run_json("mdoc-pki verify reader.pem --trust ca.pem --crl ca.crl", code=1)
    assert failure["code"] == "revocation-unknown"
    assert "cannot show" in run(
        f"{IMPORT} --dir new --root ca.pem --key ca.key --crl ca.crl --allow-off-profile", code=1
    )


@pytest.mark.parametrize("method", ["webapi", "oidc"])
def test_a_reader_learns_whether_it_is_refused_or_cannot_be_checked(method):
    ca = certify("ca")
    certify("stranger", certify("other"), TLS_CLIENT)
    revoked = certify("revoked", ca, TLS_CLIENT, more=[crl_point(1)])
    certify("uncovered", ca, TLS_CLIENT)
    with server_for_readers(crl("1.crl", ca, revoked, more=[issuing_point(1)])) as server:
        retrieve = f"mdoc-client retrieve {code_for(server)} --trust {server.root} --method {method} --element sex"

        def code_as(reader, key=None):
            return run_json(f"{retrieve} --cert {reader}.pem --key {key or reader}.key", code=None)["code"]

        assert (code_as("revoked"), code_as("uncovered")) == ("forbidden", "revocation-unknown")
        assert code_as("revoked", key="stranger") == "key"
        # The server's alert races with the reader's request.
        assert {code_as("stranger") for _ in range(20)} == {"tls"}


def test_a_reader_ca_may_sign_with_rsassa_pss():
    ca = certify("ca", key=rsa.generate_private_key(65537, 2048))
    _, revoked = (certify(name, ca, TLS_CLIENT) for name in ("reader", "revoked"))
    with server_for_readers(crl("ca.crl", ca, revoked)) as server:
        assert answer_to("reader", server) == "data"
        assert answer_to("revoked", server)[0] == 403


def test_a_root_is_imported_with_a_crl_that_names_its_distribution_point():
    root = certify("root", path_length=0)
    revoked = certify("revoked", root, DOCUMENT_SIGNER, more=[crl_point(1)])
    crl("root.crl", root, revoked, more=[issuing_point(1, critical=True)], number=41)
    command = f"{IMPORT} --root root.pem --key root.key --allow-off-profile --crl"

    assert "one distribution point" in run(command, "root.crl", "--dir", "new")
    run("mdoc-pki crl --dir new --out next.crl")
    assert int(run_json("mdoc-pki inspect next.crl")[0]["number"]) > 41
    assert run_json("mdoc-pki verify revoked.pem --trust root.pem --crl next.crl", code=1)["code"] == "revoked"

    crl("other.crl", root, more=[issuing_point(2)], number=42)
    Path("both.crl").write_text(Path("root.crl").read_text() + Path("other.crl").read_text())
    assert "several parts" in run(command, "both.crl", "--dir", "never", code=1)


@pytest.mark.parametrize("form", ["-conv_form compressed", "-conv_form hybrid", "-param_enc explicit", "-no_public"])
def test_a_roots_key_is_imported_however_openssl_saves_it(form):
    root = init_ca("ca")
    run(f"openssl ec -in ca/keys/root-1.key {form} -out saved.key")
    run(f"{IMPORT} --dir new --root {root} --key saved.key --no-crl")
    run("mdoc-pki issue document-signer --dir new --name Signer --out signer")
    assert "OK" in run(f"openssl verify -CAfile {root} signer.pem")


def test_the_server_signs_for_no_other_state_than_its_roots():
    """The record is stored under the demo's own root, which has no state. Then the root changes."""
    server = Server.demo(Path("demo"))
    with server:
        for state in ("ZZ-A", "ZZ-B"):
            assert server.put_licence(state, licence(PORTRAIT, issuing_jurisdiction=state)) == 201
    root = certify("root", place="ST=ZZ-A,C=ZZ", path_length=0)
    config = tomllib.loads(server.config.read_text())
    for section, purpose in [("signer", JWS_SIGNER), ("document_signer", DOCUMENT_SIGNER), ("status_signer", None)]:
        [entry] = config[section]
        certify(section, root, *filter(None, [purpose]), is_ca=False)
        Path(f"{section}.pem").replace(server.folder / entry["certificate"])
        Path(f"{section}.key").replace(server.folder / entry["key"])
        (server.folder / entry["key"]).chmod(0o600)
    crl("demo/repository/state.crl", root)
    server.config.write_text(server.config.read_text().replace("roots = [", 'roots = ["../root.pem", '))

    def outcomes(holder):
        document = f"/v1/holders/{holder}/documents/{MDL}"
        issued = [
            server.admin("POST", f"{document}/{form}", order)[0] == 201
            for form, order in [("mdoc", {"device_key": jwk(new_key())}), ("jwt", {})]
        ]
        return [*issued, bool(server.retrieve(server.token(holder), "family_name")[1].get("documents"))]

    with server:
        assert outcomes("ZZ-A") == [True] * 3
        assert outcomes("ZZ-B") == [False] * 3
        assert server.put_licence("new", licence(PORTRAIT, issuing_jurisdiction="ZZ-B")) == 422
    Path("in.json").write_text(json.dumps([{"holder": "new", **licence(PORTRAIT, issuing_jurisdiction="ZZ-B")}]))
    [error] = run_json(f"mdoc-server import in.json --config {server.config}", code=1)["errors"]
    assert error["column"] == "issuing_jurisdiction"


def test_lists_pair_with_their_roots_in_order(server):
    other_root = init_registry()
    run(f"mdoc-vical add {init_ca('abroad')} --dir vical --contact a@example.com")
    run("mdoc-vical sign --dir vical --out other.vical")
    run("mdoc-pki crl --dir provider --out provider.crl")
    Path("response.json").write_text(json.dumps(server.retrieve(server.token())[1]))
    own_root, lists = "demo/vical-root.pem", "--vical demo/registry/issues/1.vical --vical other.vical"

    def outcome(command, *roots, code):
        return run(f"mdoc-client {command} {lists}", *(f"--vical-root={root}" for root in roots), code=code)

    def retrieve():
        return f"retrieve {code_for(server)} --element age_over_18 --crl provider.crl"

    for command in (retrieve, lambda: "verify response.json"):
        assert "any of those roots" not in outcome(command(), own_root, other_root, code=0)
        assert "does not chain" in outcome(command(), other_root, own_root, code=1)
        assert "any of those roots" in outcome(command(), other_root, own_root, server.root, code=0)
    Path("both.pem").write_text(Path(own_root).read_text() + Path(other_root).read_text())
    assert "any of those roots" not in outcome("verify response.json", "both.pem", code=0)


def test_a_reader_warns_of_a_stale_list_as_the_list_tool_does():
    provider, root_file = init_registry(), init_ca("issuer")
    certificate = x509.load_pem_x509_certificate(Path(root_file).read_bytes())
    key = serialization.load_pem_private_key(Path("issuer/keys/root-1.key").read_bytes(), None)
    root = Party(certificate, key, None)
    Path("document").write_bytes(mdoc(certify("signer", root, DOCUMENT_SIGNER, place="C=NL")))
    run(f"mdoc-vical add {root_file} --dir vical --contact a@example.com")
    run("mdoc-vical sign --dir vical --days 1 --out list")
    verify, later = f"mdoc-client verify document --vical list --vical-root {provider}", f"{NOW + 5 * DAY:%FT%TZ}"

    at_first, at_last = (run_json(f"mdoc-vical verify list --root {provider} {at}") for at in ("", f"--at {later}"))
    [warning] = set(at_last["warnings"]) - set(at_first["warnings"])
    assert f"list: {warning}" in run_json(f"{verify} --at {later}")["documents"][0]["warnings"]
    assert f"list: {warning}" not in run_json(verify)["documents"][0]["warnings"]
    run("mdoc-vical sign --dir vical --days 1 --expire-days 2 --out list --force")
    assert run_json(f"{verify} --at {later}", code=1)["code"] == "trust-unknown"
