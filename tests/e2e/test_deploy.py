"""The files in deploy/, by schema and lint, and the API against its own description."""

import json
import re
from pathlib import Path

import pytest
import yaml
from support import run, wait_until

from harness.server import BINARIES, MDL, ROOT, Server, exchange

DEPLOY = ROOT / "deploy"
KUBERNETES = yaml.safe_load((DEPLOY / "kubernetes/mdoc-server.yaml").read_text())["items"]


@pytest.mark.parametrize("name", ["mdoc-server", "mdoc-verifier"])
def test_the_unit_is_valid_and_hardened(name):
    unit = f"./{name}.service"
    Path(unit).write_text((DEPLOY / "systemd" / unit).read_text().replace("/usr/bin", str(BINARIES)))
    assert name not in run("systemd-analyze verify", unit)
    run("systemd-analyze security --offline=true --threshold=20", unit)


def test_the_container_files_fit_their_schemas():
    run("check-jsonschema --builtin-schema vendor.compose-spec", DEPLOY / "container/compose.yaml")
    Path("objects.yaml").write_text("\n---\n".join(map(json.dumps, KUBERNETES)))
    assert run("kubernetes-validate --strict objects.yaml").count("passed for") == len(KUBERNETES)
    assert run(f"{ROOT}/tests/node/node_modules/.bin/dockerfile-utils lint", DEPLOY / "container/Containerfile") == ""


def test_in_kubernetes_a_revoked_signer_takes_only_retrieval_out_of_service(server):
    def ports_in_service():
        ready = []
        for pod in (it["spec"]["template"] for it in KUBERNETES if it["kind"] == "Deployment"):
            path = pod["spec"]["containers"][0]["readinessProbe"]["httpGet"]["path"]
            if exchange(server.connect(server.admin_url), "GET", path, None, {})[0] == 200:
                ready.append(pod["metadata"]["labels"])
        services = (it["spec"] for it in KUBERNETES if it["kind"] == "Service")
        return {port["targetPort"] for service in services if service["selector"] in ready for port in service["ports"]}

    assert ports_in_service() == {"issuer", "repository", "wallets", "admin"}
    run("mdoc-pki revoke demo/signer.pem --dir demo/ca")
    run("mdoc-pki crl --dir demo/ca")
    run("mdoc-pki publish --dir demo/ca --out demo/repository")
    wait_until(lambda: "issuer" not in ports_in_service())
    assert ports_in_service() == {"repository", "wallets", "admin"}


def test_under_compose_the_console_is_published_on_loopback_and_its_settings_are_taken(monkeypatch):
    service = yaml.safe_load((DEPLOY / "container/compose.yaml").read_text())["services"]["server"]
    port = service["environment"]["MDOC__ADMIN__LISTEN"].removeprefix("0.0.0.0:")
    assert [it for it in service["ports"] if it.endswith(f":{port}")] == [f"127.0.0.1:{port}:{port}"]
    check = f"mdoc-server key list --config {Server.demo('demo').config}"
    for name, value in service["environment"].items():
        monkeypatch.setenv(name, re.sub(r"\$\{\w+:-(.*)\}", r"\1", value))
    run(check)
    monkeypatch.delenv("MDOC__ADMIN__ALLOW_PLAIN_HTTP")
    assert "must be a loopback address" in run(check, code=2)


def test_alerts_and_the_dashboard_ask_for_metrics_that_exist(server):
    run("promtool check rules", DEPLOY / "monitoring/alerts.yml")
    panels = json.loads((DEPLOY / "monitoring/dashboard.json").read_text())["panels"]
    rules = [
        {"record": "panel", "expr": target["expr"], "labels": {"n": target["expr"]}}
        for panel in panels
        for target in panel["targets"]
    ]
    Path("panels.yml").write_text(json.dumps({"groups": [{"name": "panels", "rules": rules}]}))
    run("promtool check rules panels.yml")
    Path("demo/data.key").chmod(0o644)
    server.retrieve(server.token())
    server.admin("POST", f"/v1/holders/demo-1/documents/{MDL}/jwt")
    named = {name for file in (DEPLOY / "monitoring").iterdir() for name in re.findall(r"mdoc_\w+", file.read_text())}
    assert named <= set(re.findall(r"^mdoc_\w+", server.metrics(), re.MULTILINE))


@pytest.mark.parametrize("api", ["admin", "public"])
def test_schemathesis_finds_no_server_error_and_no_departure(server, api):
    # Some requests go to a holder and a type that exist.
    Path("schemathesis.toml").write_text(
        f'[dictionaries.holders]\nvalues = ["demo-1", "demo-2"]\n[parameters]\n"path.holder" = {{ dictionary = "holders", probability = 0.7 }}\n"path.doctype" = "{MDL}"\n'
    )
    Path("hooks.py").write_text(
        'import schemathesis\nschemathesis.serializer.alias("application/ocsp-request", "application/octet-stream")'
    )
    url = server.admin_url if api == "admin" else server.issuer_url
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,response_schema_conformance,ignored_auth"
    options = f"--checks {checks} --max-examples 20 --seed 1 --max-redirects 0 --generation-database none --suppress-health-check all"
    run(
        f"env SCHEMATHESIS_HOOKS=hooks PYTHONPATH=. schemathesis run {ROOT}/openapi/{api}.json --url {url} --tls-verify {server.root} {options} --header",
        f"Authorization: Bearer {server.admin_key}",
    )
