"""Client certificates and policy, seen from curl."""

import json

import pytest
from support import code_for, init_ca, init_registry, run, run_json

from harness.server import MDL, NAMESPACE, Server, from_base64url, retrieval_request

POLICY = f"""
[[policy]]
for = "anonymous"
allow = {{ "{MDL}" = {{ "{NAMESPACE}" = ["age_over_NN"] }} }}
[[policy]]
for = {{ ca = "../readers/root.pem" }}
allow = {{ "{MDL}" = {{ "{NAMESPACE}" = ["age_over_NN", "family_name"] }} }}
"""


def curl(server, reader=None):
    request = json.dumps(retrieval_request(server.token(), "age_over_18", "family_name", "given_name"))
    identity = ["--cert", f"{reader}.pem", "--key", f"{reader}.key"] if reader else []
    reply = run("curl -s --cacert", server.root, f"{server.issuer_url}/identity", "-d", request, *identity, code=None)
    documents = json.loads(reply or "{}").get("documents")
    if not documents:
        return reply
    return sorted(json.loads(from_base64url(documents[0].split(".")[1]))["namespaces"][NAMESPACE])


@pytest.mark.parametrize("source", ["cas", "rical"])
def test_a_known_reader_gets_its_share_an_anonymous_one_less_and_a_revoked_one_nothing(tmp_path, source):
    root, _ = init_ca("readers", kind="plain"), init_ca("strangers", kind="plain")
    for reader, folder in [("known", "readers"), ("revoked", "readers"), ("stranger", "strangers")]:
        run(f"mdoc-pki issue tls-client --dir {folder} --name {reader} --out {reader}")
    run("mdoc-pki revoke revoked.pem --dir readers --reason key-compromise")
    run("mdoc-pki crl --dir readers --out readers.crl")

    server = Server.demo(tmp_path / "demo")
    trust = f'cas = ["../{root}"]' if source == "cas" else "rical = true"
    config = server.config.read_text().replace("[readers]", f'[readers]\n{trust}\ncrls = ["../readers.crl"]')
    if source == "rical":
        config = config.replace("roots = [", f'roots = ["../{init_registry("rical")}", ')
        run(f"mdoc-vical add {root} --dir rical --contact readers@example.com")
        run("mdoc-vical sign --dir rical --out demo/repository/readers.rical")
    server.config.write_text(config + POLICY)

    with server:
        assert curl(server, "known") == ["age_over_18", "family_name"]
        assert curl(server) == ["age_over_18"]
        assert "revoked" in curl(server, "revoked")
        assert curl(server, "stranger") == ""
        for method in ("webapi", "oidc"):
            command = f"mdoc-client retrieve {code_for(server)} --method {method} --cert known.pem --key known.key"
            result = run_json(command, "--trust", server.root, "--element", "family_name", "given_name")
            assert list(result["documents"][0]["namespaces"][NAMESPACE]) == ["family_name"]
