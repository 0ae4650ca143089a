"""A wallet written from docs/wallet-protocol.md alone, so that it checks the page as well as the server."""

import base64
import hashlib
import json
import os
import time
from typing import Any, Self

from cbor2 import dumps
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from harness.server import MDL, NAMESPACE, Server, base64url, exchange

CONTEXT = b"mdoc-authority device token 1"
COSE_ALGORITHMS = {"ES256": -7, "EdDSA": -8}
PADDED_SIZES = (208, 320, 704, 1440)


def sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def element_digest(element: str) -> bytes:
    return sha256(dumps([MDL, NAMESPACE, element]))[:5]


def coordinates(key: ec.EllipticCurvePrivateKey) -> tuple[bytes, bytes]:
    point = key.public_key().public_numbers()
    return point.x.to_bytes(32), point.y.to_bytes(32)


def encrypt(padded: bytes, token_key: dict[str, str], ephemeral: ec.EllipticCurvePrivateKey, iv: bytes) -> bytes:
    point = b"\x04" + b"".join(base64.urlsafe_b64decode(token_key[name] + "=") for name in "xy")
    issuer = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)
    x, y = coordinates(ephemeral)
    body = dumps({1: 3})
    # The server takes the members in this order only, which cbor2 keeps.
    recipient = dumps({1: -25, -1: {1: 2, -1: 1, -2: x, -3: y}})
    info = dumps([3, [None] * 3, [None] * 3, [256, recipient]])
    key = HKDF(SHA256(), 32, None, info).derive(ephemeral.exchange(ec.ECDH(), issuer))
    ciphertext = AESGCM(key).encrypt(iv, padded, dumps(["Encrypt", body, CONTEXT]))
    return dumps([body, {5: iv}, ciphertext, [[recipient, {}, b""]]])


class Device:
    """A holder's device. Its calls go to `server`, which a test may swap for a replica."""

    def __init__(self, server: Server, algorithm: str) -> None:
        self.server, self.algorithm = server, algorithm
        self.key = (
            ec.generate_private_key(ec.SECP256R1()) if algorithm == "ES256" else ed25519.Ed25519PrivateKey.generate()
        )
        self.account: dict[str, Any] = {}

    @classmethod
    def enroll(cls, server: Server, holder: str, algorithm: str = "ES256") -> Self:
        status, enrollment = server.admin("POST", f"/v1/holders/{holder}/enrollments")
        assert status == 201, enrollment
        device = cls(server, algorithm)
        status, device.account = device.call("POST", "enroll", {"code": enrollment["code"]})
        assert status == 201, device.account
        return device

    def jwk(self) -> dict[str, str]:
        if isinstance(self.key, ed25519.Ed25519PrivateKey):
            return {"kty": "OKP", "crv": "Ed25519", "x": base64url(self.key.public_key().public_bytes_raw())}
        x, y = coordinates(self.key)
        return {"kty": "EC", "crv": "P-256", "x": base64url(x), "y": base64url(y)}

    def sign(self, message: bytes) -> bytes:
        if isinstance(self.key, ed25519.Ed25519PrivateKey):
            return self.key.sign(message)
        # JOSE and COSE want r and s side by side, not DER.
        r, s = decode_dss_signature(self.key.sign(message, ec.ECDSA(SHA256())))
        return r.to_bytes(32) + s.to_bytes(32)

    def authorization(self, method: str, target: str, body: bytes = b"") -> str:
        """The Authorization header for one call. `target` starts at /holder/, and includes the query."""
        header: dict[str, Any] = {"typ": "mdoc-holder+jwt", "alg": self.algorithm}
        claims = {
            "htm": method,
            "htu": target,
            "body": base64url(sha256(body)),
            "iat": int(time.time()),
            "jti": base64url(os.urandom(16)),
        }
        if self.account:
            header["kid"], claims["aud"] = self.account["device_id"], self.account["issuer"]
        else:
            header["jwk"] = self.jwk()
        message = ".".join(base64url(json.dumps(part).encode()) for part in (header, claims))
        return f"Device {message}.{base64url(self.sign(message.encode()))}"

    def call(self, method: str, route: str, body: Any = None) -> tuple[int, Any]:
        """`route` is what follows /holder/v1/."""
        target = f"/holder/v1/{route}"
        # These must be the very bytes that `exchange` sends.
        sent = b"" if body is None else json.dumps(body).encode()
        headers = {"Authorization": self.authorization(method, target, sent)}
        return exchange(self.server.connect(self.server.issuer_url), method, target, body, headers)

    def mint(self, elements: list[str] | None, ask: bool = False, life: int = 120, issued_at: int | None = None) -> str:
        """A token, made offline, for these elements of the licence. None releases everything."""
        made = int(time.time()) if issued_at is None else issued_at
        claims = {
            1: bytes.fromhex(self.account["device_id"]),
            2: sha256(self.account["issuer"].encode())[:16],
            3: os.urandom(16),
            4: made,
            5: made + life,
            6: ask,
            7: True if elements is None else b"".join(map(element_digest, elements)),
        }
        protected, payload = dumps({1: COSE_ALGORITHMS[self.algorithm]}), dumps(claims)
        signature = self.sign(dumps(["Signature1", protected, CONTEXT, payload]))
        marked = dumps([protected, {}, payload, signature]) + b"\x80"
        size = min(size for size in PADDED_SIZES if size >= len(marked))
        ephemeral = ec.generate_private_key(ec.SECP256R1())
        return base64url(encrypt(marked.ljust(size, b"\0"), self.account["token_key"], ephemeral, os.urandom(12)))
