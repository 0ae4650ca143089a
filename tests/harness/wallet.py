"""A wallet for OpenID4VCI, written from the standard alone. It keeps its connections open."""

import hashlib
import http.client
import json
import os
import ssl
import time
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlencode, urlsplit

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature

from harness.server import base64url

PRE_AUTHORIZED = "urn:ietf:params:oauth:grant-type:pre-authorized_code"


class Key:
    def __init__(self, private: ec.EllipticCurvePrivateKey | None = None) -> None:
        self.private = private or ec.generate_private_key(ec.SECP256R1())
        point = self.private.public_key().public_numbers()
        self.jwk = {
            "kty": "EC",
            "crv": "P-256",
            "x": base64url(point.x.to_bytes(32)),
            "y": base64url(point.y.to_bytes(32)),
        }

    def sign(self, header: dict[str, Any], claims: dict[str, Any]) -> str:
        parts = ({"alg": "ES256", **header}, {"iat": int(time.time()), **claims})
        text = ".".join(base64url(json.dumps(part).encode()) for part in parts)
        r, s = decode_dss_signature(self.private.sign(text.encode(), ec.ECDSA(hashes.SHA256())))
        return f"{text}.{base64url(r.to_bytes(32) + s.to_bytes(32))}"


class Wallet:
    def __init__(self, web_root: Path | str) -> None:
        self.context = ssl.create_default_context(cafile=web_root)
        self.connections: dict[str, http.client.HTTPConnection] = {}
        self.key = Key()
        # Where to connect in place of a URL's own host, as a balancer would choose a replica.
        self.route_to: str | None = None

    def send(self, method: str, url: str, body: str | None = None, **headers: str) -> tuple[int, bytes]:
        parts = urlsplit(url)
        host = self.route_to or parts.netloc
        if host not in self.connections:
            secure = http.client.HTTPSConnection(host, timeout=60, context=self.context)
            self.connections[host] = secure if parts.scheme == "https" else http.client.HTTPConnection(host, timeout=60)
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        self.connections[host].request(method, parts.path, None if body is None else body.encode(), named)
        response = self.connections[host].getresponse()
        return response.status, response.read()

    def call(self, method: str, url: str, body: str | None = None, **headers: str) -> Any:
        status, answer = self.send(method, url, body, **headers)
        assert status < 300, (url, status, answer)
        return json.loads(answer)

    def open(self, link: str) -> None:
        """Reads an offer, and its issuer's metadata."""
        query = parse_qs(urlsplit(link).query)
        by_value = query.get("credential_offer")
        self.offer = json.loads(by_value[0]) if by_value else self.call("GET", query["credential_offer_uri"][0])
        issuer = urlsplit(self.offer["credential_issuer"])
        self.issuer, self.server = (
            self.call("GET", f"https://{issuer.netloc}/.well-known/{name}{issuer.path}")
            for name in ("openid-credential-issuer", "oauth-authorization-server")
        )

    def dpop(self, url: str, access_token: str | None = None) -> str:
        claims = {"jti": base64url(os.urandom(16)), "htm": "POST", "htu": url}
        if access_token:
            claims["ath"] = base64url(hashlib.sha256(access_token.encode()).digest())
        return self.key.sign({"typ": "dpop+jwt", "jwk": self.key.jwk}, claims)

    def ask_for_token(self, form: dict[str, str]) -> int:
        url = self.server["token_endpoint"]
        status, answer = self.send(
            "POST", url, urlencode(form), content_type="application/x-www-form-urlencoded", dpop=self.dpop(url)
        )
        self.tokens = json.loads(answer)
        return status

    def redeem(self, tx_code: str) -> int:
        code = self.offer["grants"][PRE_AUTHORIZED]["pre-authorized_code"]
        return self.ask_for_token({"grant_type": PRE_AUTHORIZED, "pre-authorized_code": code, "tx_code": tx_code})

    def credential_request(self, keys: list[Key]) -> dict[str, Any]:
        nonce = self.call("POST", self.issuer["nonce_endpoint"], "")["c_nonce"]
        claims = {"aud": self.issuer["credential_issuer"], "nonce": nonce}
        proofs = [key.sign({"typ": "openid4vci-proof+jwt", "jwk": key.jwk}, claims) for key in keys]
        return {"credential_configuration_id": self.offer["credential_configuration_ids"][0], "proofs": {"jwt": proofs}}

    def post_with_token(self, endpoint: str, body: str, media_type: str = "application/json") -> tuple[int, bytes]:
        url, token = self.issuer[endpoint], self.tokens["access_token"]
        return self.send(
            "POST", url, body, content_type=media_type, authorization=f"DPoP {token}", dpop=self.dpop(url, token)
        )

    def fetch(self, keys: list[Key]) -> list[str]:
        status, answer = self.post_with_token("credential_endpoint", json.dumps(self.credential_request(keys)))
        assert status == 200, answer
        return [item["credential"] for item in json.loads(answer)["credentials"]]
