"""Server retrieval, judged by curl, OpenSSL, jose and @owf/mdoc."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import segno
from PIL import Image, ImageFilter, ImageOps
from support import code_for, mode, node, photograph, run, run_json, run_manual

from harness.server import BINARIES, MDL, NAMESPACE, Server, base64url, from_base64url, licence, retrieval_request


@pytest.mark.parametrize(("curve", "algorithm"), [("P-256", "ES256"), ("P-384", "ES384"), ("P-521", "ES512")])
def test_independent_tools_accept_a_retrieval(tmp_path, curve, algorithm):
    with Server.demo(tmp_path / "demo", "--curve", curve) as server:
        for version in ("1.2", "1.3"):
            body = json.dumps(retrieval_request(server.token(), "family_name"))
            tls = f"--cacert {server.root} --tlsv{version} --tls-max {version}"
            answer = run(f"curl -sSf -D headers {tls} {server.issuer_url}/identity -d", body)
            headers = Path("headers").read_text().lower()
            assert "content-type: application/jwt" in headers
            assert f"content-length: {len(answer)}" in headers
            jwt = node("verify-jwt.js", jwt=json.loads(answer)["documents"][0])
            assert (jwt["header"]["alg"], len(jwt["header"]["x5c"])) == (algorithm, 1)
            assert jwt["payload"]["namespaces"] == {NAMESPACE: {"family_name": "Specimen"}}

        Path("signer.pem").write_text(jwt["signer"])
        run("curl -sSf -o crl.der", run_json("mdoc-pki inspect signer.pem")[0]["crl_urls"][0])
        run(f"openssl verify -x509_strict -crl_check -CRLfile crl.der -CAfile {server.root} signer.pem")


def test_the_cipher_suites_that_the_standard_demands_are_offered(server):
    suites = [
        f"-tls1_2 -cipher ECDHE-ECDSA-{s}" for s in ("AES128-GCM-SHA256", "AES256-GCM-SHA384", "CHACHA20-POLY1305")
    ]
    for options in [*suites, "-tls1_3 -ciphersuites TLS_AES_128_GCM_SHA256 -groups P-256"]:
        run(f"openssl s_client -connect 127.0.0.1:{server.ports['issuer']} {options}")
    run(f"openssl s_client -connect 127.0.0.1:{server.ports['issuer']} -tls1_3 -groups ffdhe2048", code=1)


@pytest.mark.parametrize(("curve", "group"), [("P-256", "X25519|prime256v1"), ("P-384", "secp384r1")])
def test_the_key_exchange_is_as_strong_as_the_servers_key(tmp_path, curve, group):
    with Server.demo(tmp_path / "demo", "--curve", curve) as server:
        assert re.search(group, run(f"openssl s_client -brief -connect 127.0.0.1:{server.ports['issuer']}"))


def test_another_implementation_reads_our_engagement(server):
    engagement = node("read-engagement.js", code=code_for(server, "a-token"))
    assert (engagement["version"], engagement["transports"]) == ("1.0", [2])
    assert engagement["webApi"] == [1, server.issuer_url, "a-token"]


def test_a_real_licence_comes_out_of_a_photographed_qr_code(tmp_path, database):
    elements = licence(photograph(), family_name="Þórsdóttir-Müller", family_name_national_character="試験")
    with Server.demo(tmp_path / "demo", *database) as server:
        assert server.put_licence("holder", elements) == 201
        segno.make(code_for(server, server.token("holder"))).save("code.png", scale=9)
        picture = Image.open("code.png").convert("L").rotate(17, expand=True, fillcolor=200)
        picture.filter(ImageFilter.GaussianBlur(1)).save("photo.jpg", quality=60)

        retrieve = f"mdoc-client retrieve photo.jpg --trust {server.root} --element {' '.join(elements)}"
        [document] = run_json(retrieve)["documents"]
        assert (document["doctype"], document["namespaces"]) == (MDL, {NAMESPACE: elements})
        assert (document["revocation"], document["holder_binding"]) == ("good", False)
        assert "spent" in run_json(retrieve, code=1)["error"]


def test_a_code_is_decoded_from_any_ordinary_picture_or_file(server):
    code = run_json(f"mdoc-client encode --issuer {server.issuer_url} --token-file - --out ours.png", stdin="t")[
        "engagement"
    ]
    assert run("zbarimg -Sdisable -Sqrcode.enable -q --raw --nodbus ours.png").strip() == code
    segno.make(code).save("tiny.png", scale=1, border=0)
    segno.make(code).save("transparent.png", scale=4, light=None)
    ImageOps.invert(Image.open("ours.png")).save("dark.png")
    Path("windows.txt").write_text(code + "\r\n", encoding="utf-16")
    Path("bytes.hex").write_text(from_base64url(code[5:]).hex())
    for given in (code, "ours.png", "tiny.png", "transparent.png", "dark.png", "windows.txt", "bytes.hex"):
        decoded = run_json("mdoc-client decode", given)
        assert (decoded["verified"], decoded["engagement"]["webapi"]["token"]) == (False, "t"), given
    Image.new("L", (200, 200), 255).save("blank.png")
    assert "blank.png: no readable QR code" in run("mdoc-client decode blank.png", code=2)
    assert "pre-standard" in run("mdoc-client decode mDL:hgEC", code=2)


def test_the_standards_example_is_verified_and_each_refusal_has_its_reason(corpus, server):
    example, root, then = (
        corpus / "retrieval/webapi-document.jwt",
        corpus / "retrieval/iaca.pem",
        "2021-01-05T14:01:00Z",
    )
    for file in (example, corpus / "retrieval/webapi-response.json"):
        [document] = run_json(f"mdoc-client verify {file} --trust {root} --at {then}")["documents"]
        assert (document["namespaces"][NAMESPACE]["family_name"], document["revocation"]) == ("Doe", "not-checked")

    header, claims, signature = example.read_text().strip().split(".")
    Path("changed.jwt").write_text(f"{header}.{base64url(from_base64url(claims).replace(b'Doe', b'Roe'))}.{signature}")
    assert "expired" in run(f"mdoc-client verify {example} --trust {root}", code=1)
    assert "signature is wrong" in run(f"mdoc-client verify changed.jwt --trust {root} --at {then}", code=1)
    assert "trusted root" in run(f"mdoc-client verify {example} --trust {server.root} --at {then}", code=1)


def test_a_saved_response_is_checked_against_a_crl_only_when_asked(server):
    Path("response.json").write_text(json.dumps(server.retrieve(server.token())[1]))
    verify = f"mdoc-client verify response.json --trust {server.root}"
    assert run_json(verify, "--fetch-crls")["documents"][0]["revocation"] == "good"
    run("mdoc-pki revoke demo/signer.pem --dir demo/ca")
    run("mdoc-pki crl --dir demo/ca --out new.crl")
    assert "revocation was not checked" in run(verify)
    assert "was revoked" in run(verify, "--crl", "new.crl", code=1)


def test_the_demo_serves_its_own_suggestions_and_keeps_its_state():
    def start():
        demo = subprocess.Popen(
            ["mdoc-server", "demo", "--dir", "my demo", "--port", "0"], stdout=subprocess.PIPE, text=True
        )
        lines = []
        while not lines or "Ctrl-C" not in lines[-1]:
            lines.append(next(demo.stdout))
        return demo, "".join(lines), json.loads(Path("my demo/demo.json").read_text())

    demo, text, facts = start()
    try:
        spend, mint, *wallet = (
            line for line in re.sub(r"\\\n|(?<=\|)\n", "", text).splitlines() if "mdoc-client" in line
        )
        assert "Specimen" in run("bash -c", spend)
        assert "Placeholder" in run("bash -o pipefail -c", f"{mint} && {spend}")
        enrol, present, consent, accept = wallet
        script = f"{enrol} && {present} && ({consent.split('#')[0]} --approve all & {spend} && wait $!)"
        assert "Approved family_name" in run("bash -o pipefail -c", script)
        assert "Stored 1 copy" in run("bash -o pipefail -c", accept)
    finally:
        demo.terminate()
    assert demo.wait() == 0
    assert {mode(f"my demo/{name}") for name in ("data.key", "signer.key", "admin.key", "mdoc.db")} == {0o600}
    demo, _, again = start()
    demo.terminate()
    assert (demo.wait(), again) == (0, facts)


def test_the_readers_manual_and_the_librarys_example_work(tmp_path):
    with Server.demo(tmp_path / "mdoc-demo") as server:
        assert "Verified org.iso.18013.5.1.mDL" in run_manual("docs/readers.md")
        for method in ("webapi", "oidc"):
            assert "Some(true)" in run(str(BINARIES / "examples/reader"), server.root, code_for(server), method)
