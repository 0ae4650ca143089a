"""Under a memory cap: the server past its limits, and the reader against a hostile issuer."""

import base64
import json
import os
import ssl
import threading
import time
import zlib
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cbor2
import mdocs
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from joserfc import jws
from joserfc.jwk import ECKey
from support import run

from harness.server import MDL, NAMESPACE, PORTRAIT, Server, base64url, licence, retrieval_request

CAP = "prlimit --data=400000000"


def asking(token="t", documents=1, elements=("a",)):
    wanted = retrieval_request(token, *elements)
    return {
        **wanted,
        "docRequests": [{**wanted["docRequests"][0], "docType": f"type{number}"} for number in range(documents)],
    }


def test_each_refusal_names_its_limit(tmp_path):
    server, document = Server.demo(tmp_path / "demo"), f"/v1/holders/a/documents/{MDL}"
    server.program = [*CAP.split(), *server.program]

    def record(**changes):
        return {"namespaces": {NAMESPACE: {**licence(PORTRAIT), **changes}}}

    cases = [
        ("POST /identity", 64 << 10, "65536 bytes"),
        ("POST /oidc/token", 64 << 10, "65536 bytes"),
        ("POST /oidc/register", 16 << 10, "16384 bytes"),
        ("POST /ocsp", 8 << 10, "8192 bytes"),
        (f"PUT {document}", 4 << 20, "4194304 bytes"),
        ("POST /identity", b"[" * 60_000, "32"),
        ("POST /identity", asking(documents=17), "16"),
        ("POST /identity", asking(elements=map(str, range(257))), "256"),
        ("POST /identity", asking(elements=["a" * 257]), "256"),
        ("POST /identity", asking("t" * 4097), "4096"),
        (f"PUT {document}", record(family_name="a" * 4097), "150"),
        (f"PUT {document}", record(portrait=base64url(PORTRAIT + bytes(1 << 20))), "the limit is 1048576"),
        (f"PUT {document}", record(driving_privileges=[{"vehicle_category_code": "B"}] * 257), "256"),
        (f"PUT {document}", b'{"namespaces": [' + b"0," * 2_000_000 + b"0]}", "500000 values"),
        ("POST /v1/holders/demo-1/tokens", {"release": "all", "count": 1001}, "1000"),
        (
            f"POST /v1/holders/demo-1/documents/{MDL}/mdoc",
            {"device_keys": [mdocs.jwk(mdocs.new_key()) for _ in range(101)]},
            "100",
        ),
        ("GET /oidc/authorize?" + "a" * 200_000, b"", "431"),
    ]
    with server:
        answers = []
        for line, body, words in cases:
            connection = server.connect(server.admin_url if "/v1/" in line else server.issuer_url)
            headers = {"Authorization": f"Bearer {server.admin_key}"} if "/v1/" in line else {}
            if isinstance(body, int):
                body, headers["Content-Length"] = b"", str(body + 1)
            with suppress(OSError):
                connection.request(*line.split(), body if isinstance(body, bytes) else json.dumps(body), headers)
            response = connection.getresponse()
            answers.append((line[:50], words, f"{response.status} {response.read().decode()[:1000]}"))
        unnamed = [each for each in answers if not each[2].startswith("4") or each[1] not in each[2]]
        assert not unnamed, "\n".join(map(str, unnamed))
        assert server.retrieve(server.token())[0] == 200


def test_the_commands_name_theirs(server):
    def squeezed(wbits):
        squeezer = zlib.compressobj(wbits=wbits)
        return b"".join(squeezer.compress(bytes(1 << 20)) for _ in range(512)) + squeezer.flush()

    Path("huge").touch()
    os.truncate("huge", 1 << 32)
    files = {
        "deep": b"\xa1\x00" + b"\x81" * 100_000,
        "wide": b"\xa1\x00" + cbor2.dumps([0] * 2_000_001),
        "bomb.zlib": squeezed(15),
        "bomb.gz": squeezed(31),
        "long": b"mdoc:" + b"A" * 9000,
    }
    for name, content in files.items():
        Path(name).write_bytes(content)
    verify = f"mdoc-client verify --trust {server.root} --"
    cases = [
        (verify, "huge", "128 MiB"),
        (verify, "deep", "32"),
        (verify, "wide", "2000000"),
        (verify, "bomb.zlib", "65536 bytes"),
    ]
    cases += [
        ("mdoc-vical inspect", "bomb.gz", "32 MiB"),
        ("mdoc-client decode", "long", "8192"),
        ("mdoc-pki inspect", "huge", "128 MiB"),
    ]
    answers = [(file, words, run(f"{CAP} {command} {file}", code=None)) for command, file, words in cases]
    assert "\n".join(answer for _, words, answer in answers if words not in answer) == ""


class Hostile(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        status, headers, chunks = self.server.answer()
        self.server.requests += 1
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        with suppress(OSError):
            self.wfile.writelines(chunks)

    def log_message(self, *_):
        pass


@pytest.fixture
def hostile(server):
    """It has the demo's TLS key, so only the checks that come after the handshake can stop it."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(server.folder / "tls.pem", server.folder / "tls.key")
    with ThreadingHTTPServer(("127.0.0.1", 0), Hostile) as issuer:
        issuer.socket = context.wrap_socket(issuer.socket, server_side=True)
        threading.Thread(target=issuer.serve_forever, daemon=True).start()
        yield issuer
        issuer.shutdown()


def test_the_reader_refuses_a_hostile_issuer(server, hostile):
    code = run(
        f"mdoc-client encode --token-file - --issuer https://localhost:{hostile.server_port}", stdin="token"
    ).strip()
    signer, stranger = ECKey.import_key((server.folder / "signer.key").read_text()), ECKey.generate_key()
    der = x509.load_pem_x509_certificate((server.folder / "signer.pem").read_bytes()).public_bytes(
        serialization.Encoding.DER
    )
    genuine = {"alg": "ES256", "x5c": [base64.b64encode(der).decode()]}

    def retrieve(status, headers, chunks, exit_code=1, wait=60):
        hostile.answer, hostile.requests = lambda: (status, headers, chunks), 0
        return run(
            f"{CAP} mdoc-client retrieve {code} --trust {server.root} --wait {wait} --element age_over_18",
            code=exit_code,
        )

    def signed(header=genuine, key=signer, exit_code=1, **changes):
        claims = {
            "doctype": MDL,
            "namespaces": {NAMESPACE: {"age_over_18": True}},
            "iat": int(time.time()),
            "exp": int(time.time()) + 600,
        }
        payload, registry = json.dumps(claims | changes).encode(), jws.JWSRegistry()
        registry.max_header_length = 10_000
        jwt = (
            jws.serialize_compact(header, payload, key, registry=registry)
            if key
            else f"{base64url(json.dumps(header).encode())}.{base64url(payload)}."
        )
        body = json.dumps({"version": "1.0", "documents": [jwt]}).encode()
        return retrieve(200, {"Content-Length": len(body)}, [body], exit_code)

    assert "age_over_18" in signed(exit_code=0)
    assert "none" in signed({**genuine, "alg": "none"}, None)
    assert "no x5c" in signed({"alg": "ES256", "jwk": stranger.as_dict(private=False)}, stranger)
    assert "signature is wrong" in signed({**genuine, "jwk": stranger.as_dict(private=False)}, stranger)
    assert "org.example.other" in signed(doctype="org.example.other")
    unasked = signed(namespaces={NAMESPACE: {"age_over_18": True, "family_name": "Unasked"}}, exit_code=0)
    assert "family_name" in unasked and "Unasked" not in unasked
    assert "16777216 bytes" in retrieve(200, {}, iter(lambda: bytes(65536), None))
    assert "500000 values" in retrieve(200, {"Content-Length": 16_000_001}, [b"[" + b"0," * 8_000_000])
    assert "307" in retrieve(307, {"Location": "/elsewhere", "Content-Length": 0}, []) and hostile.requests == 1
    assert "3 s" in retrieve(202, {"Retry-After": 0, "Content-Length": 0}, [], wait=3) and hostile.requests < 20
