"""Each target of fuzz/, for MDOC_FUZZ_SECONDS, from what a demo makes and from the corpus."""

import base64
import hashlib
import json
import os
import re
import ssl
import subprocess
import time
import zipfile
import zlib
from pathlib import Path
from urllib.parse import quote, unquote, urlencode

import cbor2
import openpyxl
import pytest
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from support import code_for, photograph, run

from harness.device import Device
from harness.generator import write_register
from harness.server import MDL, NAMESPACE, ROOT, Server, base64url, from_base64url, licence, retrieval_request
from harness.verifier import Verifier

CORPUS_PARTS = {
    "messages": "retrieval",
    "certificates": "pki",
    "documents": "mdoc",
    "lists": "vical",
    "etsi": "etsi",
    "wallet": "mdoc",
    "openid4vp": "presentation",
    "sheets": None,
    "extracts": None,
    "offers": None,
    "proofs": None,
    "issuer": None,
    "proxied": None,
    "settings": None,
}


def seeds(server, target):
    def files(*patterns):
        return [file.read_bytes() for pattern in patterns for file in server.folder.glob(pattern)]

    if target == "messages":
        record = {NAMESPACE: licence(b"\xff\xd8\xff\xe0\xff\xd9")}
        made = [
            retrieval_request("t", "age_over_18"),
            record,
            {MDL: {NAMESPACE: ["portrait"]}},
            server.retrieve(server.token())[1],
        ]
        return [
            *(json.dumps(each).encode() for each in made),
            code_for(server).encode(),
            (ROOT / "core/schemas/pid.toml").read_bytes(),
        ]
    if target == "certificates":
        run("openssl req -new -subj /CN=a -key demo/tls.key -outform DER -out demo/request.der")
        run("openssl ocsp -issuer demo/iaca.pem -cert demo/tls.pem -reqout demo/ocsp.der")
        return [
            *files("*.pem", "*.der", "tls.key", "repository/**/*.cer", "repository/crl/*"),
            b"pkcs11:token=a;id=%01?module-path=/a",
        ]
    if target == "documents":
        mdoc = run("mdoc-client verify demo/issued/licence.mdoc --trust demo/iaca.pem --json") + run(
            "mdoc-client decode demo/issued/licence.mdoc"
        )
        uri = re.search(r"http://localhost:\d+/status/[\w-]+", mdoc)[0]
        for form in ("cwt", "jwt"):
            run(f"curl -sf -H 'Accept: application/statuslist+{form}' -o demo/issued/list.{form} {uri}")
        return [*files("issued/*.[jtmc]*"), json.dumps(server.retrieve(server.token())[1]).encode()]
    if target == "lists":
        return files("repository/vical/*.vical", "registry/log.jsonl")
    if target == "etsi":
        run("mdoc-vical sign --dir demo/registry --etsi")
        return [*files("registry/issues/*.jws"), (ROOT / "vical/tests/samples/list.xml").read_bytes()]
    if target == "wallet":
        device, form = Device.enroll(server, "demo-1"), {"mso_mdoc": {"alg": ["ES256"]}}
        fields = {
            "limit_disclosure": "required",
            "fields": [{"path": [f"$['{NAMESPACE}']['portrait']"], "intent_to_retain": False}],
        }
        query = {
            "presentation_definition": {
                "id": "a",
                "input_descriptors": [{"id": MDL, "format": form, "constraints": fields}],
            }
        }
        claims = cbor2.dumps({1: bytes(16), 2: bytes(16), 3: bytes(16), 4: 1, 5: 2, 6: False, 7: bytes(10)})
        header = {"alg": "ECDH-ES", "enc": "A256GCM", "epk": device.jwk(), "apu": "AA", "apv": "AA"}
        texts = [
            device.authorization("GET", "/").split()[1],
            json.dumps(query),
            json.dumps(device.jwk()),
            "mdoc-openid4vp://?client_id=a&request_uri=https://a",
        ]
        texts.append(f"{base64url(json.dumps(header).encode())}..{'A' * 16}.AAAA.{'A' * 22}")
        return [*(text.encode() for text in texts), cbor2.dumps([b"\xa1\1\x26", {}, claims, bytes(64)])]
    if target in OWN_SEEDS:
        return [seed if isinstance(seed, bytes) else seed.encode() for seed in OWN_SEEDS[target](server)]
    write_register(server.folder / "register.csv", 2, 8)
    text, book = (server.folder / "register.csv").read_text(), openpyxl.Workbook()
    row = {
        "holder": "a",
        **licence(photograph()[:4] + b"\xff\xd9"),
        "driving_privileges": "A;B",
        "birth_date": "31 Dec 1990",
    }
    for cells in (row, {**row, "issue_date": 45000}.values()):
        book.active.append(list(cells))
    book.save(server.folder / "register.xlsx")
    document, table = OpenDocumentSpreadsheet(), Table(name="Register")
    for cells in (row, row.values()):
        table.addElement(line := TableRow())
        for cell in cells:
            line.addElement(TableCell(valuetype="string", stringvalue=cell, numbercolumnsrepeated=1))
    document.spreadsheet.addElement(table)
    document.save(server.folder / "register.ods")
    return [
        text.encode("utf-16"),
        text.replace(",", ";").encode("cp1252"),
        json.dumps(row).encode(),
        *files("register.*"),
    ]


def presentation_seeds(server):
    query = re.search(r"```json\n(.*?)```", (ROOT / "docs/verifier.md").read_text(), re.DOTALL)[1]
    with Verifier.demo(server.folder, Path("verifier").absolute()) as verifier:
        started = verifier.ask(dcql=json.loads(query), profile="age")
    signed, iso = (request["data"] for request in started["dc_api"]["requests"])
    claims = from_base64url(signed["request"].split(".")[1])
    document = {"docType": MDL, "issuerSigned": cbor2.loads((server.folder / "issued/licence.mdoc").read_bytes())}
    response = cbor2.dumps({"version": "1.0", "documents": [document], "status": 0})
    texts = [query, started["link"], json.dumps(signed), json.dumps(iso), "error=access_denied&state=a"]
    return [*texts, claims, from_base64url(iso["deviceRequest"]), response]


def toml_blocks(page):
    return re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def extract_seeds(_):
    table = "holder,family_name,height,weight,eye_colour,status,CLASS,portrait\n1,Specimen,5-11,150,BRO,VAL,C,a/b.jpg\n"
    fixed = "00000001   Specimen\nTRL000000001\n"
    seeds = [f"format = 2\n{block}\0{rows}" for block in toml_blocks("import.md") for rows in (table, fixed)]
    for compression in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with zipfile.ZipFile("bundle.zip", "w", compression) as bundle:
            bundle.writestr("all/register.csv", table)
            bundle.writestr("all/a/b.jpg", b"\xff\xd8\xff\xe0\xff\xd9")
        seeds.append(Path("bundle.zip").read_bytes())
    return seeds


def offer_seeds(server):
    names = ("openid-credential-issuer", "oauth-authorization-server")
    issuer, authorisation = (
        run(f"curl -sSf --cacert demo/web-root.pem {server.issuance_url}/.well-known/{name}") for name in names
    )
    # Most of it is labels, which would leave the fuzzer no room.
    issuer = json.loads(issuer)
    licence = issuer["credential_configurations_supported"][MDL]
    licence["credential_metadata"].pop("claims")
    issuer["credential_configurations_supported"] = {MDL: licence}
    link = server.offer()["offer_uri"]
    by_reference = "haip-vci://?credential_offer_uri=https://a/b"
    documents = f"{json.dumps(issuer)}\n{authorisation}"
    return [f"{link}\n{documents}", f"{by_reference}\n{unquote(link.split('=', 1)[1])}\n{documents}"]


def proof_seeds(server):
    run("mdoc-pki issue reader --dir demo/list-ca --name Attester --out demo/attester")
    key, now = Device(server, "ES256").jwk(), int(time.time())
    entry = {"status_list": {"uri": "https://a", "idx": 1}}
    claims = {"iss": "c", "sub": "c", "aud": "https://a", "iat": now, "exp": now + 3600, "jti": "j", "nonce": "n"}
    keys = {**claims, "attested_keys": [key], "key_storage": ["iso_18045_high"], "status": entry}
    statuses = {**claims, "sub": "https://a", "status_list": {"bits": 1, "lst": base64url(zlib.compress(bytes(8)))}}
    call = {**claims, "htm": "POST", "htu": "https://a", "ath": base64url(hashlib.sha256(b"t").digest())}

    def jwt(kind, content, **header):
        return f"{json.dumps({'typ': kind, 'alg': 'ES256', **header})}\n{json.dumps(content)}\n"

    wallet = {**claims, "cnf": {"jwk": key}, "client_status": {"status": entry, "exp": now + 3600}}
    return [
        jwt("dpop+jwt", call, jwk=key),
        jwt("openid4vci-proof+jwt", claims, jwk=key),
        jwt("statuslist+jwt", statuses, x5c=["X5C"]),
        jwt("key-attestation+jwt", keys, x5c=["X5C"])
        + jwt("openid4vci-proof+jwt", claims, kid="0", key_attestation="ATTESTATION"),
        jwt("oauth-client-attestation+jwt", wallet, x5c=["X5C"]) + jwt("oauth-client-attestation-pop+jwt", claims),
    ]


def issuer_seeds(server):
    (server.folder / "sign-in.secret").write_text("throwaway")
    with server.config.open("a") as config:
        config.write(SIGN_IN)
    details = [{"type": "openid_credential", "credential_configuration_id": MDL}]
    pushed = {"client_id": "c", "response_type": "code", "redirect_uri": "https://a/b", "state": "s"}
    pushed |= {"code_challenge": "A" * 43, "code_challenge_method": "S256", "dpop_jkt": "A" * 43}
    key = Device(server, "ES256").jwk()
    header = {"alg": "ECDH-ES", "enc": "A256GCM", "epk": key, "kid": "k"}
    encryption = {"jwk": {**key, "alg": "ECDH-ES"}, "enc": "A128GCM"}
    return [
        urlencode({**pushed, "scope": MDL}),
        urlencode({**pushed, "authorization_details": json.dumps(details)}),
        "grant_type=urn:ietf:params:oauth:grant-type:pre-authorized_code&pre-authorized_code=a&tx_code=1",
        "grant_type=authorization_code&code=a&client_id=c&code_verifier=b",
        "grant_type=refresh_token&refresh_token=a.b",
        json.dumps({"credential_configuration_id": MDL, "proofs": {"jwt": ["e30.e30.AA"]}}),
        json.dumps({"credential_identifier": MDL, "credential_response_encryption": encryption}),
        json.dumps({"notification_id": "a", "event": "credential_deleted"}),
        f"{base64url(json.dumps(header).encode())}..{'A' * 16}.AAAA.{'A' * 22}",
        "?SPECIMEN-0001",
        "?Échantillon, Fictional 1 Jan 1956",
    ]


def proxied_seeds(server):
    pem = (server.folder / "tls.pem").read_text()
    der = ssl.PEM_cert_to_DER_cert(pem)
    body = base64.b64encode(der).decode()
    return [
        "PROXY TCP6 ::1 ::2 1 2\r\n",
        b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c" + bytes(12),
        f"client-cert::{body}:\nclient-cert-chain::{body}:, :{body}:",
        f"ssl-client-cert:{quote(pem)}\nx-amzn-mtls-clientcert:{quote(pem * 2)}",
        f"x-forwarded-tls-client-cert:{quote(body)},{body}",
        f'x-forwarded-client-cert:Hash={hashlib.sha256(der).hexdigest()};Subject="CN=a\\";b";Chain="{quote(pem)}"',
    ]


def settings_seeds(server):
    run(f"mdoc-server renewal request --config {server.config} --all --out request.json")
    run("mdoc-pki ceremony request.json --dir demo/ca --out answer.json")
    trust = 'format = 1\n[[list]]\nsource = "https://a"\nroot = "vical-root.pem"\n[[root]]\ncertificate = "iaca.pem"'
    return [
        server.config.read_text() + SIGN_IN,
        *(server.config.read_text() + block for block in toml_blocks("openid4vci.md") + toml_blocks("console.md")),
        trust,
        *toml_blocks("trust-file.md"),
        *(Path(name).read_text() for name in ("request.json", "answer.json")),
        "postgres://a:b%40@c:1,[::1]:2/d?sslmode=require&target_session_attrs=read-write&host=e",
        "http://a:b@c:1\n.a.example, 10.0.0.0/8, [::1]:443",
    ]


OWN_SEEDS = {
    "openid4vp": presentation_seeds,
    "extracts": extract_seeds,
    "offers": offer_seeds,
    "proofs": proof_seeds,
    "issuer": issuer_seeds,
    "proxied": proxied_seeds,
    "settings": settings_seeds,
}
SIGN_IN = """
[openid4vci.sign_in]
issuer = "http://127.0.0.1:1"
client_id = "a"
client_secret_file = "sign-in.secret"
claim = "sub"
claim_is = "holder-id"

[[openid4vci.client]]
id = "c"
name = "Wallet"
redirect_uris = ["https://a/b"]
"""


@pytest.mark.parametrize("target", CORPUS_PARTS)
def test_no_input_crashes_or_hangs(tmp_path, target):
    Path("seeds").mkdir()
    with Server.demo(tmp_path / "demo") as server:
        inputs = seeds(server, target)
    if CORPUS_PARTS[target] and "MDOC_CORPUS" in os.environ:
        for file in filter(Path.is_file, (Path(os.environ["MDOC_CORPUS"]) / CORPUS_PARTS[target]).rglob("*")):
            inputs.append(bytes.fromhex(file.read_text()) if file.suffix == ".hex" else file.read_bytes())
    for number, content in enumerate(inputs):
        Path(f"seeds/{number}").write_bytes(content)
    (program,), findings = (ROOT / "fuzz/target").glob(f"*/release/{target}"), ROOT / "fuzz/artifacts" / target
    findings.mkdir(parents=True, exist_ok=True)
    limits = [
        f"-max_total_time={os.environ.get('MDOC_FUZZ_SECONDS', '60')}",
        "-max_len=16384",
        "-timeout=20",
        "-rss_limit_mb=1024",
    ]
    done = subprocess.run(
        [program, "seeds", *limits, f"-artifact_prefix={findings}/"],
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    print(target, *re.findall(r"#\d+\s+(?:INITED|DONE)\s+cov: \d+", done.stderr))
    assert done.returncode == 0, done.stderr[-4000:]
