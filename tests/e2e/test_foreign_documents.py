"""Verdicts on documents that other software makes."""

import json
import zlib
from pathlib import Path

import pytest
from cbor2 import CBORTag, dumps
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa
from foreign import (
    DAY,
    DOCUMENT_SIGNER,
    JWS_SIGNER,
    NOW,
    PID_SIGNER,
    certify,
    crl,
    mdoc,
    status_list,
)
from mdocs import jwk
from support import run, run_json

from harness.server import MDL, NAMESPACE, base64url

PID, PHOTO_ID = "eu.europa.ec.eudi.pid.1", "org.iso.23220.photoid.1"
BITS, IDS = "https://status.example.com/bits", "https://status.example.com/ids"
IN_BITS = {"status_list": {"idx": 1, "uri": BITS}}
IN_BOTH = {**IN_BITS, "identifier_list": {"id": b"ours", "uri": IDS}}


@pytest.fixture
def root():
    return certify("root")


@pytest.fixture
def signer(root):
    return certify("signer", root, DOCUMENT_SIGNER)


def verify(content, *options, code=0):
    Path("document").write_bytes(content if isinstance(content, bytes) else content.encode())
    return run_json("mdoc-client verify document --trust root.pem", *options, code=code)


def verified(content, *options):
    [document] = verify(content, *options)["documents"]
    return document


def refusal(content, *options):
    failure = verify(content, *options, code=1)
    return failure["code"], failure["error"]


def test_a_document_is_valid_only_if_every_mechanism_that_it_names_says_so(signer):
    document = mdoc(signer, status=IN_BOTH)
    clear, revoking = (status_list(f"bits{n}", signer, BITS, bits=bytes([n])) for n in (0, 2))
    others, ours = (status_list(name, signer, IDS, identifiers=[name.encode()]) for name in ("others", "ours"))

    assert verified(document, "--status", clear, others)["status"] == "valid"
    for lists in [(clear, ours), (ours, clear), (revoking, others), (ours,), (revoking,)]:
        assert refusal(document, "--status", *lists)[0] == "revoked", lists
    for given, missing in [(clear, IDS), (others, BITS)]:
        code, error = refusal(document, "--status", given)
        assert code == "status-unknown" and missing in error
    assert verified(document)["status"] == "not-checked"


def test_of_several_lists_for_one_address_the_newest_genuine_ones_count(signer):
    document, stranger = mdoc(signer, status=IN_BITS), certify("stranger", certify("other"), DOCUMENT_SIGNER)
    clear, revoking = (status_list(f"bits{n}", signer, BITS, bits=bytes([n])) for n in (0, 2))
    forged, newer = (status_list(name, by, BITS, age=DAY / 48) for name, by in [("forged", stranger), ("new", signer)])
    for lists in [(clear, revoking), (revoking, clear), (revoking, forged)]:
        assert refusal(document, "--status", *lists)[0] == "revoked", lists
    assert verified(document, "--status", revoking, newer)["status"] == "valid"
    assert any("is not used" in warning for warning in verified(document, "--status", clear, forged)["warnings"])

    not_yet = status_list("later", signer, BITS, times={5: int((NOW + DAY / 24).timestamp())})
    assert refusal(document, "--status", not_yet)[0] == "status-unknown"


def test_a_revocation_outweighs_a_suspension(signer):
    suspending = status_list("bits", signer, BITS, bits=bytes([2 << 2]), width=2)
    others, ours = (status_list(name, signer, IDS, identifiers=[name.encode()]) for name in ("others", "ours"))
    assert refusal(mdoc(signer, status=IN_BOTH), "--status", suspending, others)[0] == "suspended"
    assert refusal(mdoc(signer, status=IN_BOTH), "--status", suspending, ours)[0] == "revoked"


@pytest.mark.parametrize(
    ("own", "listed", "code"),
    [(b"ours", "ours", "revoked"), ("ours", b"ours", "revoked"), (b"7", 7, "malformed"), (7, b"7", "unsupported")],
)
def test_an_identifier_in_another_form_never_passes_for_unlisted(signer, own, listed, code):
    document = mdoc(signer, status={"identifier_list": {"id": own, "uri": IDS}})
    options = ["--status", status_list("ids", signer, IDS, identifiers=[listed])]
    assert verify(document, *options, code=None)["code"] == code


def test_a_given_list_that_has_run_out_does_not_stop_the_fetch(signer, static_host):
    uri = f"{static_host}/served"
    Path("site").mkdir()
    status_list("site/served", signer, uri, bits=b"\2")
    old = status_list("old", signer, uri, times={}, age=2 * DAY)
    document = mdoc(signer, status={"status_list": {"idx": 1, "uri": uri}})
    assert "it expired" in refusal(document, "--status", old)[1]
    assert refusal(document, "--status", old, "--fetch-status")[0] == "revoked"


@pytest.mark.parametrize("status", [{"future": {"uri": BITS}}, {**IN_BITS, "future": 1}, {"status_list": None}, {}])
def test_an_unknown_status_mechanism_is_refused_only_if_the_status_was_asked_for(signer, status):
    document = mdoc(signer, status=status)
    result = verified(document)
    assert result["status"] == "not-checked"
    assert any("status cannot be checked" in warning for warning in result["warnings"])
    assert run_json("mdoc-client decode document")["documents"][0]["status"] == status
    assert refusal(document, "--status", status_list("bits", signer, BITS))[0] == "unsupported"


def test_a_status_of_null_is_readable(signer):
    assert verified(mdoc(signer, status=None))["status"] != "valid"
    assert "Specimen" in run("mdoc-client decode document")


@pytest.mark.parametrize(
    ("times", "hours_old", "is_current"),
    [({}, 23, True), ({}, 25, False), ({65534: 7200}, 1, True), ({65534: 7200}, 3, False), ({65534: 172800}, 47, True)],
)
def test_a_list_without_exp_lasts_for_its_ttl_or_a_day(signer, times, hours_old, is_current):
    options = ["--status", status_list("bits", signer, BITS, times=times, age=hours_old * DAY / 24)]
    document = mdoc(signer, status=IN_BITS)
    if is_current:
        result = verified(document, *options)
        assert result["status"] == "valid" and any("no exp" in warning for warning in result["warnings"])
    else:
        assert refusal(document, *options)[0] == "status-unknown"


def test_a_roots_state_binds_signers_that_name_none():
    root = certify("root", place="ST=ZZ-A,C=ZZ")
    signer, jws_signer = certify("signer", root, DOCUMENT_SIGNER), certify("jws", root, JWS_SIGNER)

    def forms(state):
        elements = {"issuing_jurisdiction": state}
        times = {"iat": int(NOW.timestamp()), "exp": int((NOW + DAY).timestamp())}
        return [
            mdoc(signer, elements=elements),
            jws_signer.jwt({"doctype": MDL, "namespaces": {NAMESPACE: elements}, **times}),
            jws_signer.jwt({"doctype": MDL, f"{NAMESPACE}:issuing_jurisdiction": state, "sub": "1", **times}),
        ]

    for own, other in zip(forms("ZZ-A"), forms("ZZ-B"), strict=True):
        assert verified(own)["namespaces"][NAMESPACE] == {"issuing_jurisdiction": "ZZ-A"}
        code, error = refusal(other)
        assert code == "untrusted" and "ZZ-A" in error


def test_a_signer_needs_a_purpose_that_the_type_lists(root):
    for_pid, for_nothing = certify("pid", root, PID_SIGNER), certify("none", root, is_ca=False)
    assert verified(mdoc(for_pid, PID))["doctype"] == PID
    for doctype in (MDL, PHOTO_ID, "com.example.unknown"):
        code, error = refusal(mdoc(for_pid, doctype))
        assert code == "untrusted" and PID_SIGNER in error and "looks like" not in error
    for doctype in (MDL, PID):
        assert "no purpose at all" in refusal(mdoc(for_nothing, doctype))[1]

    assert "Valid" in run(f"mdoc-pki verify pid.pem --trust root.pem --purpose document-signer --doctype {PID}")
    run("mdoc-pki verify pid.pem --trust root.pem --purpose document-signer", code=1)


def test_a_schema_says_who_may_sign_its_type_and_an_extension_cannot(root):
    purpose, namespace = "1.3.6.1.4.1.32473.7", '[[namespace]]\nid = "own"\nelements = [{ id = "a", type = "text" }]'
    rules = f'signer_purposes = ["{purpose}"]\nintermediate_cas = true'
    for name, head in [("open", f'doctype = "own"\nname = "Own"\n{rules}'), ("plain", 'doctype = "own"\nname = "Own"')]:
        Path(name).write_text(f"format = 1\n{head}\n{namespace}")
    middle = certify("middle", root)
    own, iso = certify("own", middle, purpose), certify("iso", root, DOCUMENT_SIGNER)

    verified(mdoc(own, "own"), "--schema", "open")
    verified(mdoc(iso, "own"), "--schema", "plain")
    assert purpose in refusal(mdoc(iso, "own"), "--schema", "open")[1]
    assert "intermediate" in refusal(mdoc(certify("deep", middle, DOCUMENT_SIGNER), "own"), "--schema", "plain")[1]
    Path("loosen").write_text(f'format = 1\nextends = "{MDL}"\n{rules}\n{namespace}')
    assert verify(mdoc(own), "--schema", "loosen", code=2)["code"] == "malformed"


def test_an_intermediate_is_taken_for_every_built_in_type_but_the_licence(root):
    signer = certify("signer", certify("middle", root), DOCUMENT_SIGNER)
    for doctype in {each["doctype"] for each in run_json("mdoc-server types")["types"]} - {MDL}:
        assert verified(mdoc(signer, doctype))["doctype"] == doctype
    code, error = refusal(mdoc(signer))
    assert code == "untrusted" and "intermediate" in error


def test_an_intermediate_is_judged_like_any_certificate():
    def refused(reason, *, root_length=None, elements=None, **of_middle):
        root = certify("root", place="ST=ZZ-A,C=ZZ", path_length=root_length)
        signer = certify("signer", certify("middle", root, **of_middle), DOCUMENT_SIGNER)
        assert reason in refusal(mdoc(signer, PHOTO_ID, elements))[1]

    refused("path length", root_length=0)
    refused("not a CA", is_ca=False)
    refused("name constraints", more=[(x509.NameConstraints([x509.DNSName("example.com")], None), False)])
    refused("other purposes", more=[(x509.ExtendedKeyUsage([x509.ObjectIdentifier("1.0.23220.4.1.2")]), False)])
    refused("too short", key=rsa.generate_private_key(65537, 1024))
    refused("country", place="C=XA")
    refused("state", place="ST=ZZ-B,C=ZZ")

    root = certify("root")
    middle = certify("middle", root)
    document = mdoc(certify("signer", middle, DOCUMENT_SIGNER), PHOTO_ID)
    of_middle = crl("middle.crl", middle)
    assert verified(document, "--crl", crl("root.crl", root), of_middle)["revocation"] == "good"
    assert refusal(document, "--crl", of_middle)[0] == "revocation-unknown"
    assert refusal(document, "--crl", crl("root.crl", root, middle), of_middle)[0] == "revoked"


@pytest.mark.parametrize(
    ("algorithm", "curve"),
    [
        (-9, ec.SECP256R1()),
        (-51, ec.SECP384R1()),
        (-52, ec.SECP521R1()),
        (-265, ec.BrainpoolP256R1()),
        (-267, ec.BrainpoolP384R1()),
        (-268, ec.BrainpoolP512R1()),
        (-19, ed25519.Ed25519PrivateKey),
        (-53, ed448.Ed448PrivateKey),
    ],
)
def test_a_fully_specified_algorithm_is_taken_with_its_own_curve_alone(root, algorithm, curve):
    key = curve.generate() if isinstance(curve, type) else ec.generate_private_key(curve)
    signer = certify("signer", root, DOCUMENT_SIGNER, key=key)
    options = ["--status", status_list("bits", signer, BITS, algorithm=algorithm)]
    assert verified(mdoc(signer, algorithm=algorithm, status=IN_BITS), *options)["status"] == "valid"
    of_another_curve = {-9: -265, -265: -9, -51: -267, -267: -51, -52: -268, -268: -52, -19: -53, -53: -19}[algorithm]
    assert refusal(mdoc(signer, algorithm=of_another_curve))[0] == "bad-signature"


def test_a_jwt_may_call_eddsa_by_its_curve(root):
    signer = certify("signer", root, DOCUMENT_SIGNER, key=ed25519.Ed25519PrivateKey.generate())
    lst = {"bits": 1, "lst": base64url(zlib.compress(b"\0"))}
    claims = {"sub": BITS, "iat": int(NOW.timestamp()), "status_list": lst}
    document = mdoc(signer, algorithm=-8, status=IN_BITS)
    for name in ("Ed25519", "Ed448"):
        Path(name).write_text(signer.jwt(claims, alg=name, typ="statuslist+jwt"))
    assert verified(document, "--status", "Ed25519")["status"] == "valid"
    assert refusal(document, "--status", "Ed448")[0] == "status-unknown"


def test_a_response_is_found_in_other_wallets_wrappers(signer):
    response = mdoc(signer)
    text = base64url(response)
    for wrapped in [
        b"\xa1" + dumps("identity") + response,
        dumps({"identity": response}),
        dumps(CBORTag(24, response)),
        *map(json.dumps, [{"vp_token": text}, {"vp_token": [text]}, {"vp_token": {"q": [text]}}, {"q": [text]}]),
        json.dumps({"protocol": "openid4vp-v1-unsigned", "data": {"vp_token": {"q": text}}}),
    ]:
        assert verified(wrapped)["namespaces"] == {NAMESPACE: {"family_name": "Specimen"}}
        assert "Specimen" in run("mdoc-client decode document")
    forged = base64url(response.replace(b"Specimen", b"Impostor"))
    assert refusal(json.dumps({"vp_token": {"q": [text], "r": [forged]}}))[0] == "bad-signature"


def test_a_chain_without_countries_is_told_which_rule_asks_for_one():
    signer = certify("signer", certify("root", place=""), DOCUMENT_SIGNER, place="")
    code, error = refusal(mdoc(signer))
    assert code == "untrusted" and "neither" in error and "Annex B" in error


def verify_code(attributes, inside=bytes):
    signer = certify("printer")
    Path("jwks.json").write_text(json.dumps({"keys": [jwk(signer.key)]}))
    claims = {1: "https://id.example.com", 4: int((NOW + DAY).timestamp()), 169: attributes}
    packed = zlib.compress(inside(dumps(CBORTag(61, CBORTag(18, signer.sign1(dumps(claims)))))))
    digits, text = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ $%*+-./:", ""
    for pair in (packed[start : start + 2] for start in range(0, len(packed), 2)):
        text += "".join(digits[int.from_bytes(pair) // 45**place % 45] for place in range(len(pair) + 1))
    Path("code").write_text(text)
    return run_json("mdoc-client verify code --jwks jwks.json")["documents"][0]


def test_a_claim_169_code_may_hold_hexadecimal_text():
    as_bytes, as_text = verify_code({4: "Specimen"}), verify_code({4: "Specimen"}, lambda cwt: cwt.hex().encode())
    assert as_text["namespaces"] == as_bytes["namespaces"] == {"claim169": {"full_name": "Specimen"}}
    assert as_bytes["warnings"] == [] and "hexadecimal" in as_text["warnings"][0]


def test_a_claim_169_code_may_name_its_attributes_by_text():
    attributes = verify_code(dumps({"ageOver18": True, 4: "Specimen"}))["namespaces"]["claim169"]
    assert attributes == {"ageOver18": True, "full_name": "Specimen"}
