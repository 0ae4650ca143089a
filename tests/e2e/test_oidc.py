"""OpenID Connect against stock clients and a stock provider."""

import json
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from authlib.integrations.requests_client import OAuth2Session
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.jwk import ECKey, KeySet
from joserfc.jws import JWSRegistry
from support import code_for, init_ca, node, photograph, run, run_json, wait_until

from harness.hsm import move_signer_to_hsm
from harness.server import MDL, NAMESPACE, ROOT, Server, licence

CALLBACK = "http://127.0.0.1/cb"
SCOPE = f"openid {NAMESPACE}:family_name {NAMESPACE}:given_name"


@pytest.fixture(autouse=True)
def trust_the_demo(tmp_path, monkeypatch):
    for variable in ("NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE"):
        monkeypatch.setenv(variable, str(tmp_path / "demo/iaca.pem"))


def narrow_token(server):
    server.put_licence("holder", licence(photograph()))
    return server.tokens("holder", release={MDL: {NAMESPACE: ["family_name", "portrait"]}})[0]


def elements_in(claims):
    return {name: value for name, value in claims.items() if ":" in name}


def register(server, **metadata):
    return requests.post(f"{server.issuer_url}/oidc/register", json={"redirect_uris": [CALLBACK], **metadata}).json()


def ask_for_code(server, client, token):
    query = {"client_id": client["client_id"], "redirect_uri": CALLBACK, "response_type": "code", "scope": SCOPE}
    return requests.get(f"{server.issuer_url}/oidc/authorize", {**query, "login_hint": token}, allow_redirects=False)


def authorize(server, client, token):
    """Gives the code, or None for the ordinary refusal."""
    answer = parse_qs(urlsplit(ask_for_code(server, client, token).headers["location"]).query)
    assert "code" in answer or answer["error"] == ["access_denied"]
    return answer.get("code", [None])[0]


def redeem(server, code, **credentials):
    form = {"grant_type": "authorization_code", "code": code, "redirect_uri": CALLBACK, **credentials}
    return requests.post(f"{server.issuer_url}/oidc/token", form).status_code


def test_openid_client_gets_what_is_released_and_requested_by_each_authentication(server):
    for method in ("client_secret_basic", "client_secret_post", "private_key_jwt", "none"):
        token = narrow_token(server)
        claims = node("openid-client.js", issuer=server.issuer_url, token=token, scope=SCOPE, method=method)
        assert (claims["doctype"], elements_in(claims)) == (MDL, {f"{NAMESPACE}:family_name": "Specimen"})
    server.stop()
    assert token not in server.log


def test_authlib_does_too(server):
    provider = requests.get(f"{server.issuer_url}/.well-known/openid-configuration").json()
    client = requests.post(provider["registration_endpoint"], json={"redirect_uris": [CALLBACK]}).json()
    session = OAuth2Session(
        client["client_id"], client["client_secret"], scope=SCOPE, redirect_uri=CALLBACK, code_challenge_method="S256"
    )
    url, state = session.create_authorization_url(
        provider["authorization_endpoint"], code_verifier="v" * 43, nonce="n", login_hint=narrow_token(server)
    )
    redirect = requests.get(url, allow_redirects=False).headers["location"]
    tokens = session.fetch_token(
        provider["token_endpoint"], authorization_response=redirect, state=state, code_verifier="v" * 43
    )
    keys, registry = KeySet.import_key_set(requests.get(provider["jwks_uri"]).json()), JWSRegistry()
    registry.max_header_length = 4096  # Its default has no room for the certificate that the standard demands.
    token = jwt.decode(tokens["id_token"], keys, registry=registry)
    expected = {"iss": {"value": provider["issuer"]}, "aud": {"value": client["client_id"]}}
    CodeIDToken(token.claims, token.header, expected, {"nonce": "n", "client_id": client["client_id"]}).validate()
    assert elements_in(token.claims) == {f"{NAMESPACE}:family_name": "Specimen"}


def test_an_assertion_must_be_the_clients_own_fresh_for_us_and_unused(server):
    key, now = ECKey.generate_key("P-256"), int(time.time())
    client = register(server, token_endpoint_auth_method="private_key_jwt", jwks={"keys": [key.as_dict(private=False)]})

    def attempt(signer=key, **changes):
        claims = {"iss": client["client_id"], "sub": client["client_id"], "aud": server.issuer_url, "jti": "1"}
        return redeem(
            server,
            authorize(server, client, server.token()),
            client_assertion=jwt.encode({"alg": "ES256"}, {**claims, "exp": now + 600, **changes}, signer),
            client_assertion_type="urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        )

    faults = [{"signer": ECKey.generate_key("P-256")}, {"iss": "other"}, {"jti": ""}, {"nbf": now + 500}]
    faults += [{"aud": [server.issuer_url, "https://other.example"]}, {"exp": now - 100}, {"exp": now + 9000}]
    assert [attempt(**fault) for fault in faults] == [401] * len(faults)
    assert [attempt(), attempt()] == [200, 401]


@contextmanager
def stock_provider(signer, algorithm):
    command = ["node", ROOT / "tests/node/provider.js", "tls", signer, algorithm]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            issuer = json.loads(next(line for line in process.stdout if line.startswith('"')))
            yield lambda hint: run("mdoc-client encode --token-file - --issuer", issuer, stdin=hint).strip()
        finally:
            process.kill()


def test_our_reader_works_with_oidc_provider_and_refuses_its_lies():
    root, _ = init_ca("ca"), init_ca("other")
    run("mdoc-pki issue tls-server --dir ca --name localhost --dns localhost --out tls")
    for signer, folder, curve in [("es256", "ca", "P-256"), ("es512", "ca", "P-521"), ("foreign", "other", "P-256")]:
        run(f"mdoc-pki issue jws-signer --dir {folder} --name Signer --curve {curve} --out {signer}")
    run("mdoc-pki issue document-signer --dir ca --name Signer --out misused")
    run("mdoc-pki crl --dir ca --out ca.crl")

    def read(engagement, **options):
        command = f"mdoc-client retrieve {engagement} --method oidc --trust {root} --crl ca.crl --element family_name"
        return run_json(command, **options)

    for signer in ("es256", "es512"):
        with stock_provider(signer, signer.upper()) as code:
            assert read(code("honest"))["documents"][0]["namespaces"] == {NAMESPACE: {"family_name": "Specimen"}}
            for claim, word in [("iss", "issuer"), ("aud", "audience"), ("nonce", "nonce")]:
                assert word in read(code(claim), code=1)["error"]
    for signer, word in [("foreign", "trusted"), ("misused", "purpose")]:
        with stock_provider(signer, "ES256") as code:
            assert word in read(code("honest"), code=1)["error"]


def test_both_methods_give_the_same_values_of_every_type(server):
    elements = licence(photograph(), height=180, sex=2, portrait_capture_date="2023-12-01T10:00:00Z")
    assert server.put_licence("holder", elements) == 201

    def read(method):
        command = f"mdoc-client retrieve {code_for(server, server.token('holder'))} --method {method} --trust"
        return run_json(command, server.root, "--element", "age_over_18", *elements)["documents"][0]

    by_webapi, by_oidc = read("webapi"), read("oidc")
    assert by_webapi["namespaces"] == by_oidc["namespaces"] == {NAMESPACE: {**elements, "age_over_18": True}}
    assert by_webapi.keys() == by_oidc.keys()


def test_an_agreed_client_learns_of_an_empty_release_and_that_it_cannot_declare_retention(server, tmp_path):
    secret = server.admin("PUT", "/v1/clients/shop", {"redirect_uris": ["http://127.0.0.1/callback"]})[1]
    (tmp_path / "secret").write_text(secret["client_secret"])
    client = f"--method oidc --client-id shop --client-issuer {server.issuer_url} --client-secret-file secret"
    command = f"mdoc-client retrieve {code_for(server, narrow_token(server))} {client} --element given_name --retain"
    result = run_json(command, "--trust", server.root, code=1)
    assert result["not_returned"] == [MDL]
    assert "retention" in str(result["warnings"])


def outcomes(attempt):
    barrier = threading.Barrier(64)
    with ThreadPoolExecutor(64) as pool:
        return sorted(pool.map(lambda number: (barrier.wait(), attempt(number))[1], range(64)))


def test_of_64_uses_of_a_token_by_both_methods_or_of_a_code_one_succeeds(tmp_path, database):
    with Server.demo(tmp_path / "demo", *database) as first, first.replica() as second:
        servers, client, token = [first, second], register(first), first.token()

        def use_token(number):
            server = servers[number % 2]
            if number % 4 < 2:
                return server.retrieve(token)[0]
            return 200 if authorize(server, client, token) else 401

        assert outcomes(use_token) == [200] + [401] * 63
        code = authorize(second, client, first.token())
        secret = {name: client[name] for name in ("client_id", "client_secret")}
        assert outcomes(lambda number: redeem(servers[number % 2], code, **secret)) == [200] + [400] * 63


def test_no_token_is_traded_for_a_code_while_the_hsm_is_away(tmp_path):
    server = Server.demo(tmp_path / "demo")
    hsm = move_signer_to_hsm(server)
    with server:
        client, token = register(server), server.token()
        hsm.rename("unplugged")
        assert ask_for_code(server, client, token).status_code == 503
        Path("unplugged").rename(hsm)
        wait_until(lambda: server.admin("GET", "/health/ready")[0] == 200)
        assert authorize(server, client, token)
