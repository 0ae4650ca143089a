"""What the tests of OpenID4VCI share: a wallet provider, an OpenID provider, and the independent wallet."""

import base64
import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

from support import init_ca, node, run

from harness.server import MDL, NAMESPACE, ROOT


def configure(server, text):
    server.config.write_text(server.config.read_text() + text)


def wallet_provider(server, settings=""):
    """Has the server believe a new one, and gives what its wallets attest with."""
    root = Path(init_ca("maker", kind="plain")).absolute()
    run(
        "openssl req -new -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -subj /CN=Maker -keyout maker.key -out maker.csr"
    )
    run("mdoc-pki issue reader --dir maker --name Maker --csr maker.csr --out maker")
    configure(server, f"[attestation]\nroots = ['{root}']\n{settings}\n")
    der = subprocess.check_output(["openssl", "x509", "-in", "maker.pem", "-outform", "der"])
    return {"key": Path("maker.key").read_text(), "x5c": [base64.b64encode(der).decode()]}


@contextmanager
def script(name, **given):
    """One of tests/node that talks in lines of JSON."""
    command = ["node", ROOT / "tests/node" / name]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            say(process, **given)
            yield process
        finally:
            process.kill()


def say(process, **line):
    print(json.dumps(line), file=process.stdin, flush=True)


def hear(process):
    return json.loads(process.stdout.readline())


@contextmanager
def sign_in_provider(server, accounts, in_id_token=True):
    """Starts oidc-provider, and has the server, which is not running yet, send holders there."""
    url = json.loads((server.folder / "demo.json").read_text())["issuance_url"]
    client = {"redirectUri": f"{url}/sign-in/callback", "clientId": "authority", "clientSecret": "throwaway"}
    with script("sign-in-provider.js", **client, accounts=accounts, claimsInIdToken=in_id_token) as provider:
        (server.folder / "client.secret").write_text("throwaway\n")
        configure(
            server,
            f"[openid4vci.sign_in]\nissuer = '{hear(provider)['issuer']}'\nclient_id = 'authority'\n"
            "client_secret_file = 'client.secret'\nscopes = ['licence']\nclaim = 'licence'\nclaim_is = 'document-number'\n",
        )
        yield


def verified(server, copies):
    """By @owf/mdoc. Each must be a licence that is bound to its key. Gives their elements."""
    documents = node("verify-issued.js", credentials=[it["credential"] for it in copies], root=server.root.read_text())
    for document, copy in zip(documents, copies, strict=True):
        assert (document["docType"], document["deviceKey"]["x"]) == (MDL, copy["key"]["x"])
    return [document["elements"][NAMESPACE] for document in documents]
