"""The starting pages for an authority's operator, its help desk and its CA show what they promise."""

import json
import re
from pathlib import Path

from consoles import Clerk
from support import run, run_manual

from harness.server import MDL, ROOT, Server


def test_the_operators_first_success():
    printed = run_manual("docs/start-operator.md")
    assert printed.count(f"Verified {MDL}") == 2
    assert re.search(r"age_over_18 +true\n +family_name +\(not returned\)", printed)
    assert re.search(r"^working +retrieval, issuance", printed, re.MULTILINE)
    assert "The server can serve." in printed
    assert re.search(r"The backup of \S+ is whole", printed)


def test_the_help_desks_first_success(browser):
    page = "docs/start-help-desk.md"
    # A shell that ends at once would stop the server while it starts, so the harness runs it below.
    printed = run_manual(page, {"mdoc-server serve --config mdoc-demo/server.toml &": ""})
    facts = json.loads(Path("mdoc-demo/demo.json").read_text())
    key = Path("practice.key").read_text().strip()
    assert facts["admin_url"] in printed
    assert key in printed

    with Server(Path(facts["config"]), Path(facts["iaca"]), key):
        clerk = Clerk(browser, facts["admin_url"]).with_key(key)
        clerk.find("SPECIMEN-0001")
        clerk.sees("In force")
        clerk.follow("Suspend")
        clerk.fill(Reason="Practice")
        clerk.confirm()
        clerk.sees("Not in force: suspended")
        clerk.follow("Resume")
        clerk.press("Yes,")
        clerk.sees("In force")
        clerk.follow("Audit")
        clerk.sees("practice")
        assert clerk.complaints == []

    auditors_block = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[-1]
    printed = run("bash -euo pipefail -c", auditors_block)
    assert "register.search" in printed
    assert "holder.read" in printed
    assert printed.count("document.status") == 2
    assert "The log is whole" in printed


def test_the_ca_administrators_first_success():
    printed = run_manual("docs/start-ca.md")
    assert "Ledger head: " in printed
    assert printed.count("Valid as a document-signer") == 1
    assert printed.count("Not revoked.") == 1
    assert re.search(r"(is|was) revoked", printed.split("Not revoked.")[1])
    assert "Refused, with exit code 1." in printed
