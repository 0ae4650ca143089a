"""What the tests of health, renewal and restores share. Each works on a demo in the folder `demo`."""

import json
import re
from pathlib import Path

from mdocs import jwk, new_key
from support import code_for, run, run_json, wait_until

from harness.server import MDL

CONFIG = "--config demo/server.toml"
CA = "--dir demo/ca"


def health(server):
    status, judgement = server.admin("GET", "/v1/health")
    assert status == 200, judgement
    return judgement


def codes(judgement):
    return sorted(finding["code"] for finding in judgement["findings"] if finding["level"] != "ok")


def not_working(judgement):
    return {name: state for name, state in judgement["capabilities"].items() if state not in ("working", "off")}


def finding(server, code):
    """Waits for it."""
    wait_until(lambda: code in codes(health(server)))
    return next(each for each in health(server)["findings"] if each["code"] == code)


def active(server, kind):
    return [item["id"] for item in health(server)["inventory"] if (item["kind"], item["state"]) == (kind, "active")]


def in_metrics(server):
    text = server.metrics()
    states = dict(re.findall(r'^mdoc_capability\{capability="(\w+)",state="([\w-]+)"\} 1', text, re.MULTILINE))
    counts = re.findall(r'^mdoc_findings\{code="([\w-]+)",level="\w+"\} (\d+)', text, re.MULTILINE)
    return states, sorted(code for code, count in counts for _ in range(int(count)))


def publish(ca="ca"):
    run(f"mdoc-pki crl --dir demo/{ca}")
    run(f"mdoc-pki publish --dir demo/{ca} --out demo/repository")


def revoke(name, ca="ca"):
    run(f"mdoc-pki revoke demo/{name}.pem --dir demo/{ca}")
    publish(ca)


def request(*options):
    return run_json(f"mdoc-server renewal request {CONFIG} --out request.json --force", *options)


def ceremony(*options, **expected):
    return run_json(f"mdoc-pki ceremony request.json {CA} --out answer.json --force", *options, **expected)


def install(answer="answer.json", **expected):
    return run_json(f"mdoc-server renewal install {answer} {CONFIG}", **expected)


def renew(*options):
    request(*options)
    ceremony()
    return install()


def edit(server, old, new):
    text = server.config.read_text()
    assert old in text, old
    server.config.write_text(text.replace(old, new, 1))


def retrieve(server, *options, trust="demo/iaca.pem", code=0):
    command = f"mdoc-client retrieve {code_for(server)} --trust {trust} --element family_name given_name"
    return run_json(command, *options, code=code)


def issue_mdoc(server, file, holder="demo-1"):
    order = {"device_key": jwk(new_key())}
    status, issued = server.admin("POST", f"/v1/holders/{holder}/documents/{MDL}/mdoc", order)
    assert status == 201, issued
    Path(file).write_text(json.dumps(issued))


def verdict(file, trust="demo/iaca.pem"):
    """`valid`, or the code of the refusal."""
    outcome = run_json(f"mdoc-client verify {file} --trust {trust} --fetch-crls --fetch-status", code=None)
    return outcome.get("code") or outcome["documents"][0]["status"]
