"""Each target of fuzz/, for MDOC_FUZZ_SECONDS, from what a demo makes and from the corpus."""

import json
import os
import re
import subprocess
from pathlib import Path

import cbor2
import openpyxl
import pytest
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
    if target == "openid4vp":
        return presentation_seeds(server)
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
    return [*(text.encode() for text in texts), claims, from_base64url(iso["deviceRequest"]), response]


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
