"""Claim 169 codes, judged by the claim169 library and zbar, and the library's own codes read by us."""

import base64
import io
import json
import re
from pathlib import Path

import claim169
import pytest
import requests
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from PIL import Image, ImageFilter
from support import photograph, run, run_json

from harness.server import MDL, Server, base64url, from_base64url, licence

EXPECTED = {
    "id": "TEST-0001",
    "full_name": "Fictional Spécimen",
    "first_name": "Fictional",
    "last_name": "Spécimen",
    "date_of_birth": "19900615",
    "gender": 2,
    "address": "1 Example Road\nNowhere",
    "nationality": "ZZ",
    "country_of_issuance": "ZZ",
}


def issue(server, portrait=None, status=201, **order):
    more = {"sex": 2, "resident_address": "1 Example Road", "resident_city": "Nowhere", "nationality": "ZZ"}
    server.put_licence("card", licence(portrait or photograph(), family_name="Spécimen", **more))
    answer = server.admin("POST", f"/v1/holders/card/documents/{MDL}/claim169", order)
    assert answer[0] == status, answer
    keys = requests.get(f"{server.repository_url}/.well-known/jwks.json", timeout=30)
    assert keys.headers["Access-Control-Allow-Origin"] == "*"
    Path("jwks.json").write_bytes(keys.content)
    return answer[1]


def own_key():
    key = json.loads(Path("jwks.json").read_text())["keys"][0]
    return b"\4" + from_base64url(key["x"]) + from_base64url(key["y"]) if "y" in key else from_base64url(key["x"])


def test_the_library_reads_every_field_signed_on_either_curve_and_encrypted():
    server = Server.demo(Path("demo"))
    order = {"attributes": [*EXPECTED, "face", "email"], "cwt_tag": False, "max_version": 30}
    with server:
        old, encrypted = issue(server, **order), issue(server, **order, encrypt=True)
    assert old["attributes"] == [*EXPECTED, "face"]
    secret, public = bytes.fromhex(Path("demo/claim169.secret").read_text()), own_key()

    def check(_algorithm, _id, message, signature):
        Ed25519PublicKey.from_public_bytes(public).verify(signature, message)

    results = [
        claim169.decode_with_ed25519(old["qr"], public),
        claim169.decode_encrypted_aes(encrypted["qr"], secret, check),
    ]
    run("openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out demo/claim169.key")
    with server:
        results.append(claim169.decode_with_ecdsa_p256(issue(server, **order)["qr"], own_key()))
    for result in results:
        assert {name: getattr(result.claim169, name) for name in EXPECTED} == EXPECTED
        assert result.is_verified() and result.cwt_meta.issuer == server.issuer_url
        assert Image.open(io.BytesIO(bytes(result.claim169.face[0].data))).format == "WEBP"

    # The key that signed these has been replaced.
    assert run_json("mdoc-client verify - --jwks jwks.json", stdin=old["qr"])["documents"][0]["form"] == "claim169"
    assert "--decryption-key-file" in run("mdoc-client verify - --jwks jwks.json", stdin=encrypted["qr"], code=1)
    run("mdoc-client verify - --jwks jwks.json --decryption-key-file demo/claim169.secret", stdin=encrypted["qr"])
    assert "--jwks" in run("mdoc-client verify - --trust", server.root, stdin=old["qr"], code=1)


@pytest.mark.parametrize("form", ["JPEG", "JPEG2000"])
def test_a_code_with_a_face_is_read_from_a_card(server, form):
    portrait = io.BytesIO()
    Image.open(io.BytesIO(photograph())).save(portrait, form)
    code = issue(server, portrait.getvalue(), images=["png", "svg"])
    assert code["version"] <= 25 and code["svg"].count("<svg") == 1
    # 35 mm at 400 dots an inch, a little out of focus.
    picture = Image.open(io.BytesIO(base64.b64decode(code["png"]))).resize((551, 551), Image.Resampling.BILINEAR)
    picture.filter(ImageFilter.GaussianBlur(0.5)).save("card.png")
    assert run("zbarimg -Sdisable -Sqrcode.enable --quiet --raw --nodbus card.png") == code["qr"] + "\n"
    face = run_json("mdoc-client verify card.png --jwks jwks.json")["documents"][0]["namespaces"]["claim169"]["face"][0]
    assert min(Image.open(io.BytesIO(from_base64url(face["data"]))).size) >= 48
    assert re.search(r"is \d+ characters too long", issue(server, status=422, max_version=8)["detail"])


def test_the_corpus_is_accepted_only_where_it_is_signed(corpus):
    cases = [json.loads(file.read_text()) for file in sorted(corpus.glob("claim169/*/*.json"))]
    points = [bytes.fromhex(case["signing_key"]["public_key_hex"]) for case in cases if case.get("signing_key")]
    keys = [
        {"kty": "EC", "crv": "P-256", "x": base64url(point[1:33]), "y": base64url(point[33:])}
        if len(point) > 32
        else {"kty": "OKP", "crv": "Ed25519", "x": base64url(point)}
        for point in points
    ]
    Path("jwks.json").write_text(json.dumps({"keys": keys}))
    assert (len(cases), len(keys)) == (14, 3)
    for case in cases:
        Path("secret").write_text((case.get("encryption_key") or {}).get("symmetric_key_hex", "00" * 16))
        command = "mdoc-client verify - --jwks jwks.json --decryption-key-file secret --at 2026-01-01"
        verdict = run_json(command, stdin=case["qr_data"], code=0 if case.get("signing_key") else 1)
        if case.get("signing_key"):
            assert (
                verdict["documents"][0]["namespaces"]["claim169"]["full_name"] == case["expected_claim169"]["fullName"]
            )
        else:
            assert "not signed" in verdict["error"], case["name"]
    for name in ("spec-1.1.0-example.base45.txt", "spec-1.1.0-example.cwt.hex"):
        shown = run_json("mdoc-client decode", corpus / "claim169" / name)
        attributes = shown["documents"][0]["namespaces"]["claim169"]
        assert (shown["verified"], attributes["gender"], attributes["date_of_birth"]) == (False, 1, "1984-04-18")
