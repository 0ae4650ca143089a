"""The wallets that answer a verifier: one made of other people's libraries, and our command."""

import json
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec
from support import enroll, node, run, run_json, wait_until

from harness.server import MDL, NAMESPACE, base64url


class OthersWallet:
    """tests/node/vp-wallet.js, with one copy of a licence."""

    def __init__(self, verifier, credential, key):
        self.given = {"credentials": [{"credential": credential, "key": key}]}
        self.given["readerCa"] = verifier.reader_ca.read_text()
        self.origin = verifier.url

    @classmethod
    def issued_by(cls, server, verifier, holder="demo-1"):
        numbers = ec.generate_private_key(ec.SECP256R1()).private_numbers()
        x, y, d = (
            base64url(number.to_bytes(32))
            for number in (numbers.public_numbers.x, numbers.public_numbers.y, numbers.private_value)
        )
        public = {"kty": "EC", "crv": "P-256", "x": x, "y": y}
        issued = server.admin("POST", f"/v1/holders/{holder}/documents/{MDL}/mdoc", {"device_key": public})[1]
        return cls(verifier, issued["issuer_signed"], {**public, "d": d})

    def await_revocation(self, server):
        """The authority signs its status list anew a moment after a change."""
        Path("copy.txt").write_text(self.given["credentials"][0]["credential"])
        verify = f"mdoc-client verify copy.txt --trust {server.root} --fetch-status"
        wait_until(lambda: run_json(verify, code=None).get("code") == "revoked")

    def follow(self, link, **options):
        return node("vp-wallet.js", **self.given, link=link, **options)

    def answer(self, request, **options):
        return node("vp-wallet.js", **self.given, browser=request, **{"origin": self.origin, **options})


def fill_our_wallet(server, count=10):
    enroll(server)
    run(f"mdoc-client holder fetch --wallet wallet --count {count}")


def our_wallet(request, *roots, origin="localhost", approve="all", **options):
    """`request` is a link, or what a page gives to the browser."""
    if not isinstance(request, str):
        Path("request.json").write_text(json.dumps(request))
        request = "request.json"
    flags = [f"--site-ca={root}" for root in roots]
    command = f"mdoc-client holder answer --wallet wallet --offline --approve {approve} --origin {origin}"
    return run_json(command, *flags, request, **options)


def elements(result):
    assert result["state"] == "verified", result
    (document,) = result["documents"]
    assert (document["status"], document["revocation"]) == ("valid", "good")
    return document["namespaces"][NAMESPACE]
