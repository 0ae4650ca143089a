"""The files in deploy/, by schema and lint, and the API against its own description."""

import json
import re
from pathlib import Path

import pytest
from support import run

from harness.server import BINARIES, MDL, ROOT

DEPLOY = ROOT / "deploy"


@pytest.mark.parametrize("name", ["mdoc-server", "mdoc-verifier"])
def test_the_unit_is_valid_and_hardened(name):
    unit = f"./{name}.service"
    Path(unit).write_text((DEPLOY / "systemd" / unit).read_text().replace("/usr/bin", str(BINARIES)))
    assert name not in run("systemd-analyze verify", unit)
    run("systemd-analyze security --offline=true --threshold=20", unit)


def test_the_container_files_fit_their_schemas():
    run("check-jsonschema --builtin-schema vendor.compose-spec", DEPLOY / "container/compose.yaml")
    assert run("kubernetes-validate --strict", DEPLOY / "kubernetes/mdoc-server.yaml").count("passed for") == 4
    assert run(f"{ROOT}/tests/node/node_modules/.bin/dockerfile-utils lint", DEPLOY / "container/Containerfile") == ""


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
