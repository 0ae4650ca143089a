"""Signed mdocs, 23220-2 JWTs and status lists, judged by other implementations."""

import json
import time
import zlib
from pathlib import Path

import isomdoc
import mdocs
import pytest
import requests
from cbor2 import dumps
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from records import full_record
from support import enroll, node, run, run_json, run_manual, wait_until

from harness.server import MDL, NAMESPACE, Server, base64url, from_base64url

CURVES = [
    "P-256",
    "P-384",
    "P-521",
    "brainpoolP256r1",
    "brainpoolP320r1",
    "brainpoolP384r1",
    "brainpoolP512r1",
    "Ed25519",
    "Ed448",
]
TRANSCRIPT = [None, None, [b"\1" * 32, b"\2" * 32, "nonce"]]


def issue(server, form, holder="demo-1", doctype=MDL, **order):
    status, answer = server.admin("POST", f"/v1/holders/{holder}/documents/{doctype}/{form}", order)
    assert status == 201, answer
    return answer


def mdoc(server, key=None, **order):
    return from_base64url(issue(server, "mdoc", device_key=mdocs.jwk(key or mdocs.new_key()), **order)["issuer_signed"])


def judge(server, name, response):
    given = {"response": base64url(response), "transcript": base64url(dumps(mdocs.wrap(TRANSCRIPT)))}
    return node("verify-mdoc.js", judge=name, root=server.root.read_text(), **given)


def verify(server, content, *options, code=0):
    Path("credential").write_bytes(content if isinstance(content, bytes) else content.encode())
    return run_json("mdoc-client verify credential --trust", server.root, *options, code=code)


def with_signers(names):
    server = Server.demo(Path("demo"))
    for name in names:
        if name in CURVES:
            run(f"mdoc-pki issue document-signer --dir demo/ca --name Signer --curve {name} --out demo/{name}")
        with server.config.open("a") as config:
            config.write(f'\n[[document_signer]]\ncertificate = "{name}.pem"\nkey = "{name}.key"\n')
    return server


def test_three_libraries_verify_an_mdoc_and_notice_a_change(server):
    key = mdocs.new_key()
    response = mdocs.device_response(mdoc(server, key), key, TRANSCRIPT)
    changed = response.replace(b"Specimen", b"Specimam")
    for name in ("owf", "auth0"):
        verdict = judge(server, name, response)
        assert not verdict["failed"] and len(verdict["passed"]) > 15, verdict
        assert judge(server, name, changed)["failed"]
    assert isomdoc.verify_device_response(response, TRANSCRIPT).documents[0].doctype == MDL
    with pytest.raises(Exception, match=r"(?i)digest|hash"):
        isomdoc.verify_device_response(changed, TRANSCRIPT)
    assert "family_name" in verify(server, changed, code=1)["error"]
    assert not verify(server, response)["documents"][0]["holder_binding"]
    granted = mdocs.verify(mdoc(server), server.root)[0]["deviceKeyInfo"]["keyAuthorizations"]
    assert granted == {"dataElements": {NAMESPACE: ["webapi_info", "oidc_info"]}}


def test_every_curve_signs_and_every_element_of_every_type_is_encoded_strictly():
    with with_signers(CURVES) as server:
        for curve in CURVES:
            signed = mdoc(server, curve=curve)
            assert mdocs.verify(signed, server.root)[1][NAMESPACE]["age_over_21"] is True
            certificate = x509.load_der_x509_certificate(mdocs.strictly(signed)["issuerAuth"][1][33])
            assert curve == "P-256" or certificate == x509.load_pem_x509_certificate(
                Path(f"demo/{curve}.pem").read_bytes()
            )
            assert verify(server, signed.hex(), "--fetch-status", "--fetch-crls")["documents"][0]["status"] == "valid"
        for doctype in (each["doctype"] for each in run_json("mdoc-server types")["types"]):
            record = full_record(doctype)
            assert server.admin("PUT", f"/v1/holders/all/documents/{doctype}", {"namespaces": record})[0] == 201
            signed = mdoc(server, holder="all", doctype=doctype)
            mso, elements = mdocs.verify(signed, server.root)
            assert (
                mso["docType"] == doctype
                and verify(server, base64url(signed))["documents"][0]["namespaces"] == elements
            )
            for namespace, given in record.items():
                assert {name: elements[namespace][name] for name in given} == given


def test_two_copies_share_no_more_than_two_holders_do(server):
    def copies(holder):
        keys = [mdocs.jwk(mdocs.new_key()) for _ in range(2)]
        return [
            mdocs.leaves(mdocs.strictly(from_base64url(each)))
            for each in issue(server, "mdoc", holder, device_keys=keys)["copies"]
        ]

    first, second = copies("demo-1")
    time.sleep(1)
    stranger, _ = copies("demo-3")
    assert first & second == first & stranger and len(first - second) > 80


def test_a_revocation_shows_for_that_holder_alone(database):
    with Server.demo(Path("demo"), *database) as server, server.replica() as other:
        key = mdocs.new_key()
        revoked, neighbour = (
            mdocs.device_response(mdoc(server, key, holder=name), key, TRANSCRIPT) for name in ("demo-1", "demo-2")
        )
        assert not judge(server, "owf", revoked)["failed"]
        other.admin("PUT", f"/v1/holders/demo-1/documents/{MDL}/status", {"status": "revoked"})
        wait_until(lambda: judge(server, "owf", revoked)["failed"])
        assert (
            "status" in str(judge(server, "owf", revoked)["failed"]).lower()
            and not judge(server, "owf", neighbour)["failed"]
        )
        assert "revoked" in verify(server, revoked, "--fetch-status", code=1)["error"]
        assert verify(server, revoked)["documents"][0]["status"] == "not-checked"

        entry = mdocs.verify(dumps(mdocs.strictly(revoked)["documents"][0]["issuerSigned"]), server.root)[0]["status"][
            "status_list"
        ]
        token = requests.get(entry["uri"], headers={"Accept": "application/statuslist+jwt"}, timeout=30).text
        judged = node("verify-jwt.js", jwt=token)
        assert (judged["header"]["typ"], judged["payload"]["sub"]) == ("statuslist+jwt", entry["uri"])
        assert (
            zlib.decompress(from_base64url(judged["payload"]["status_list"]["lst"]))[entry["idx"] // 8]
            >> entry["idx"] % 8
            & 1
        )
        served = requests.get(entry["uri"], timeout=30)
        cwt = mdocs.strictly(served.content)
        assert (served.headers["content-type"], cwt.tag) == ("application/statuslist+cwt", 18)
        assert set(mdocs.strictly(cwt.value[0])) == {1, 16, 33} and mdocs.strictly(cwt.value[2])[65533]["bits"] == 1
        for content in (token.encode(), served.content):
            Path("list").write_bytes(content)
            assert "revoked" in verify(server, revoked, "--status", "list", code=1)["error"]
            assert verify(server, neighbour, "--status", "list")["documents"][0]["status"] == "valid"


def supply_a_secp256k1_signer():
    """Our CA refuses that curve, so another tool signs with the demo's root key."""
    key, model = (
        ec.generate_private_key(ec.SECP256K1()),
        x509.load_pem_x509_certificate(Path("demo/document-signer.pem").read_bytes()),
    )
    draft = x509.CertificateBuilder(
        model.issuer,
        model.subject,
        key.public_key(),
        77,
        model.not_valid_before_utc.replace(tzinfo=None),
        model.not_valid_after_utc.replace(tzinfo=None),
        list(model.extensions),
    )
    root = x509.load_pem_x509_certificate(Path("demo/iaca.pem").read_bytes())
    keys = (serialization.load_pem_private_key(file.read_bytes(), None) for file in Path("demo/ca/keys").iterdir())
    certificate = draft.sign(next(each for each in keys if each.public_key() == root.public_key()), hashes.SHA256())
    Path("demo/k1.pem").write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
    Path("demo/k1.key").write_bytes(
        key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )


def test_both_jwt_models_are_verified_by_others():
    server = with_signers(["P-384", "P-521", "Ed25519", "Ed448", "k1"])
    supply_a_secp256k1_signer()
    with server:
        for curve in ("P-256", "P-384", "P-521", "Ed25519"):
            data, converted = (
                issue(server, "jwt", model=model, curve=curve, aud="shop", nonce="n1")["jwt"]
                for model in ("data", "conversion")
            )
            claims = node("verify-jwt.js", jwt=data)["payload"]
            assert (claims["iss"], claims["aud"], claims["nonce"], claims["mdoc"]["docType"]) == (
                server.issuer_url,
                "shop",
                "n1",
                MDL,
            )
            items = node("verify-jwt.js", jwt=converted)["payload"]["mdoc"]["namespace"][NAMESPACE]
            values = {
                name: mdocs.plain(mdocs.unwrap(mdocs.strictly(from_base64url(item)))["elementValue"])
                for name, item in items.items()
            }
            assert values == claims["mdoc"]["namespace"][NAMESPACE]
            assert verify(server, converted, "--audience", "shop", "--nonce", "n1")["documents"][0]["namespaces"] == {
                NAMESPACE: values
            }
        assert "--audience" in verify(server, data, code=1)["error"]
        assert "nonce" in verify(server, data, "--audience", "shop", "--nonce", "n2", code=1)["error"]
        for curve, name, algorithm in (("secp256k1", "ES256K", -7), ("Ed448", "EdDSA", -8)):
            token = issue(server, "jwt", curve=curve, elements={NAMESPACE: ["age_over_30"]})["jwt"]
            message, signature = token.rsplit(".", 1)
            header = json.loads(from_base64url(token.split(".")[0]))
            key = x509.load_der_x509_certificate(from_base64url(header["x5c"][0])).public_key()
            mdocs.verify_signature(key, algorithm, message.encode(), from_base64url(signature))
            assert header["alg"] == name and verify(server, token)["documents"][0]["namespaces"] == {
                NAMESPACE: {"age_over_30": True}
            }


def test_a_wallet_fetches_copies_which_end_with_its_device(server):
    device = enroll(server)["device_id"]
    files = run_json("mdoc-client holder fetch --wallet wallet --count 3")["files"]
    keys = {str(mdocs.verify(Path(file).read_bytes(), server.root)[0]["deviceKeyInfo"]) for file in files}
    assert len(keys) == 3
    assert "holder has no document" in run("mdoc-client holder fetch --wallet wallet --doctype org.micov.1", code=1)
    assert len(list(Path("wallet/mdocs").iterdir())) == 6
    server.admin("DELETE", f"/v1/holders/demo-1/devices/{device}")
    wait_until(
        lambda: "revoked" in run(f"mdoc-client verify {files[0]} --fetch-status --trust", server.root, code=None)
    )


@pytest.mark.parametrize(
    ("file", "root", "clock"),
    [
        ("annex-d/device_response.hex", "mdoc/annex-d/iaca_cert.pem", "2021-01-01"),
        ("mdoc-samples/france/device_response.hex", "mdoc/annex-d/iaca_cert.pem", "2021-09-25"),
        (
            "mdoc-samples/animo-mdoc-05/device_response.hex",
            "mdoc/mdoc-samples/animo-mdoc-05/root_cert.pem",
            "2026-01-12T23:00:00Z",
        ),
        ("mdoc-samples/bdr/issuer_signed.hex", "pki/iaca-test/*-fb1e36.der", "2026-01-01"),
    ],
)
def test_other_issuers_mdocs_verify_unless_changed(corpus, file, root, clock):
    command = f"mdoc-client verify --at {clock} --trust {next(corpus.glob(root))} --"
    elements = json.loads(run(command.replace("verify", "verify --json"), corpus / "mdoc" / file))["documents"][0][
        "namespaces"
    ]
    value = next(
        each for each in next(iter(elements.values())).values() if isinstance(each, str) and 2 < len(each) < 40
    ).encode()
    Path("changed").write_bytes(
        bytes.fromhex((corpus / "mdoc" / file).read_text()).replace(value, value[:-1] + b"~", 1)
    )
    assert "does not match its digest" in run(command, "changed", code=1)


@pytest.mark.parametrize(
    ("name", "signer", "clock"), [("google", "signing_cert", "2025-02-20"), ("ubique", "issuer_cert", "2025-02-01")]
)
def test_an_mdoc_with_an_unfit_signer_is_refused_for_that(corpus, name, signer, clock):
    folder = corpus / "mdoc/mdoc-samples" / name
    assert "signer is not trusted" in run(
        f"mdoc-client verify {folder}/device_response.hex --at {clock} --trust {folder}/{signer}.pem", code=1
    )


def test_the_demo_issues_one_of_each_and_the_manual_does_too():
    issued = run_json("mdoc-server demo --port 0 --once")["issued"]
    assert [each["form"] for each in issued] == ["mdoc", "jwt-data-model", "jwt-conversion", "claim169"]
    facts = json.loads(Path("mdoc-demo/demo.json").read_text())
    with Server(Path(facts["config"]), Path(facts["iaca"]), facts["admin_key"]):
        assert run_manual("docs/offline.md").count("Verified ") == 3
