"""ISO/IEC TS 18013-7 on cryptography and cbor2 alone: JWE, a wallet for Annex A, and a site for Annex B."""

import hashlib
import json
import os
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlencode

import mdocs
from cbor2 import CBORTag, dumps, loads
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.concatkdf import ConcatKDFHash
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from harness.server import MDL, NAMESPACE, base64url, from_base64url

CURVES = {
    "P-256": ec.SECP256R1(),
    "P-384": ec.SECP384R1(),
    "P-521": ec.SECP521R1(),
    "BP-256": ec.BrainpoolP256R1(),
    "BP-512": ec.BrainpoolP512R1(),
}
COSE_CURVES = {"P-256": 1, "P-384": 2, "BP-256": 256}


def private_jwk(key, curve="P-256"):
    return {
        **mdocs.jwk(key, curve),
        "d": base64url(key.private_numbers().private_value.to_bytes((key.key_size + 7) // 8)),
    }


def agree(key, x, y):
    return key.exchange(ec.ECDH(), ec.EllipticCurvePublicKey.from_encoded_point(key.curve, b"\4" + x + y))


def content_key(key, peer, header):
    parts = [b"A256GCM", from_base64url(header["apu"]), from_base64url(header["apv"])]
    info = b"".join(len(part).to_bytes(4) + part for part in parts) + (256).to_bytes(4)
    return AESGCM(
        ConcatKDFHash(SHA256(), 32, info).derive(agree(key, from_base64url(peer["x"]), from_base64url(peer["y"])))
    )


def encrypt(response, recipient, apu, apv):
    key, iv = ec.generate_private_key(CURVES[recipient["crv"]]), os.urandom(12)
    header = {
        "alg": "ECDH-ES",
        "enc": "A256GCM",
        "kid": recipient["kid"],
        "epk": mdocs.jwk(key, recipient["crv"]),
        "apu": base64url(apu.encode()),
        "apv": base64url(apv.encode()),
    }
    protected = base64url(json.dumps(header).encode())
    sealed = content_key(key, recipient, header).encrypt(iv, json.dumps(response).encode(), protected.encode())
    return ".".join([protected, "", *map(base64url, (iv, sealed[:-16], sealed[-16:]))])


def decrypt(jwe, key):
    header, _, iv, ciphertext, tag = map(from_base64url, jwe.split("."))
    header = json.loads(header)
    return json.loads(content_key(key, header["epk"], header).decrypt(iv, ciphertext + tag, jwe.split(".")[0].encode()))


def answer_by_annex_a(link, post, issuer_signed, device_key, curve):
    """Gives what the site asked for, and its last message."""
    encoded = from_base64url(link.removeprefix("mdoc://"))
    site, key = mdocs.strictly(encoded), ec.generate_private_key(CURVES[curve])
    assert (site[0], site[1][0], site[2][0][:2]) == ("1.1", 1, [4, 1])
    x, y = (from_base64url(mdocs.jwk(key)[name]) for name in "xy")
    origins = [{"cat": 1, "type": 1, "details": {"domain": "localhost"}}]
    engagement = mdocs.wrap({0: "1.1", 1: [1, mdocs.wrap({1: 2, -1: COSE_CURVES[curve], -2: x, -3: y})], 5: origins})
    reply = mdocs.strictly(post(site[2][0][2][0], dumps({"deviceEngagementBytes": engagement})))
    assert set(reply) == ({"data"} if curve == "P-256" else {"data", "eReaderKey"})

    reader_key = reply.get("eReaderKey", site[1][1])
    transcript = [engagement, reader_key, hashlib.sha256(dumps(CBORTag(24, encoded))).digest()]
    secret, salt = (
        agree(key, *(loads(reader_key.value)[label] for label in (-2, -3))),
        hashlib.sha256(dumps(mdocs.wrap(transcript))).digest(),
    )
    from_reader, from_device = (
        AESGCM(HKDF(SHA256(), 32, salt, info).derive(secret)) for info in (b"SKReader", b"SKDevice")
    )
    (request,) = mdocs.strictly(from_reader.decrypt(bytes(11) + b"\1", reply["data"], None))["docRequests"]
    protected, unprotected, _, signature = request["readerAuth"]
    signed = dumps(
        ["Signature1", protected, b"", dumps(mdocs.wrap(["ReaderAuthentication", transcript, request["itemsRequest"]]))]
    )
    mdocs.verify_signature(
        mdocs.x509.load_der_x509_certificate(unprotected[33]).public_key(), loads(protected)[1], signed, signature
    )
    data = from_device.encrypt(
        (1).to_bytes(8) + (1).to_bytes(4), mdocs.device_response(issuer_signed, device_key, transcript), None
    )
    return mdocs.unwrap(request["itemsRequest"]), loads(post(site[2][0][2][0], dumps({"data": data})))


class SiteByAnnexB(HTTPServer):
    """Its TLS is by `site.pem`, and `signer` signs its request. It keeps the wallet's JWE."""

    def __init__(self, curve, element, signer="site"):
        super().__init__(("127.0.0.1", 0), Handler)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain("site.pem", "site.key")
        self.socket, self.url = (
            context.wrap_socket(self.socket, server_side=True),
            f"https://localhost:{self.server_port}/",
        )
        self.key, self.nonce = ec.generate_private_key(CURVES[curve]), base64url(os.urandom(16))
        self.link = "mdoc-openid4vp://?" + urlencode({"client_id": "localhost", "request_uri": self.url})
        self.request_object = sign(self.claims(curve, element), signer)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def claims(self, curve, element):
        formats, field = (
            {"mso_mdoc": {"alg": ["ES256"]}},
            {"path": [f"$['{NAMESPACE}']['{element}']"], "intent_to_retain": True},
        )
        descriptor = {"id": MDL, "format": formats, "constraints": {"limit_disclosure": "required", "fields": [field]}}
        return {
            "aud": "https://self-issued.me/v2",
            "response_type": "vp_token",
            "response_mode": "direct_post.jwt",
            "client_id_scheme": "x509_san_dns",
            "client_id": "localhost",
            "response_uri": self.url,
            "nonce": self.nonce,
            "state": "kept",
            "unknown_parameter": True,
            "presentation_definition": {"id": "asked", "input_descriptors": [descriptor]},
            "client_metadata": {
                "jwks": {"keys": [{**mdocs.jwk(self.key, curve), "kid": "one", "use": "enc", "alg": "ECDH-ES"}]},
                "authorization_encrypted_response_alg": "ECDH-ES",
                "authorization_encrypted_response_enc": "A256GCM",
                "vp_formats": formats,
            },
        }


def sign(claims, signer):
    with open(f"{signer}.pem") as certificate, open(f"{signer}.key", "rb") as key_file:
        header, key = (
            {"alg": "ES256", "x5c": ["".join(certificate.read().split("-----")[2].split())]},
            serialization.load_pem_private_key(key_file.read(), None),
        )
    message = ".".join(base64url(json.dumps(part).encode()) for part in (header, claims))
    r, s = decode_dss_signature(key.sign(message.encode(), ec.ECDSA(SHA256())))
    return f"{message}.{base64url(r.to_bytes(32) + s.to_bytes(32))}"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.reply("application/oauth-authorization-request+jwt", self.server.request_object)

    def do_POST(self):
        (self.server.jwe,) = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())["response"]
        self.reply("application/json", json.dumps({"redirect_uri": self.server.url + "done"}))

    def reply(self, media_type, text):
        self.send_response(200)
        self.send_header("Content-Type", media_type)
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text.encode())
