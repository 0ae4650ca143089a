"""The worked example of docs/wallet-protocol.md, computed from its inputs as that page describes."""

import json

from cbor2 import dumps
from cryptography.hazmat.primitives.asymmetric import ec, ed25519

from harness.device import CONTEXT, coordinates, element_digest, encrypt, sha256
from harness.server import base64url


def work_out(given: dict[str, str]) -> dict[str, str]:
    key = ed25519.Ed25519PrivateKey.from_private_bytes(bytes.fromhex(given["device key"]))
    now, issuer = int(given["time"]), given["issuer"]

    header = {"typ": "mdoc-holder+jwt", "kid": given["device_id"], "alg": "EdDSA"}
    body = base64url(sha256(given["body"].encode()))
    claims = {"htm": "POST", "htu": given["htu"], "body": body, "iat": now, "jti": given["jti"], "aud": issuer}
    parts = [json.dumps(part, separators=(",", ":")) for part in (header, claims)]
    message = ".".join(base64url(part.encode()) for part in parts)

    ids = {1: bytes.fromhex(given["device_id"]), 2: sha256(issuer.encode())[:16], 3: bytes.fromhex(given["token id"])}
    payload = dumps({**ids, 4: now, 5: now + 120, 6: True, 7: element_digest("age_over_18")})
    protected = dumps({1: -8})
    signed = dumps([protected, {}, payload, key.sign(dumps(["Signature1", protected, CONTEXT, payload]))])
    issuers, new = (ec.derive_private_key(int(given[name], 16), ec.SECP256R1()) for name in ("token key", "new key"))
    token_key = dict(zip("xy", map(base64url, coordinates(issuers)), strict=True))
    token = encrypt((signed + b"\x80").ljust(208, b"\0"), token_key, new, bytes.fromhex(given["iv"]))
    return {
        "device public key": key.public_key().public_bytes_raw().hex(),
        "JWT header": parts[0],
        "JWT claims": parts[1],
        "JWT": f"{message}.{base64url(key.sign(message.encode()))}",
        "token key x": token_key["x"],
        "token key y": token_key["y"],
        "claims": payload.hex(),
        "signed": signed.hex(),
        "token": base64url(token),
    }
