"""The manual points only to what exists, and its first command works."""

import re
import subprocess

import pytest
from support import run

from harness.server import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], path


@pytest.mark.parametrize("page", ["conformance.md", "presentation.md"])
def test_every_test_that_is_cited_exists(page):
    sources = subprocess.check_output(["git", "grep", "--untracked", "-hE", "(fn|def) ", "*.rs", "*.py"], cwd=ROOT)
    tables = "".join(re.findall(r"^\|.*", (ROOT / "docs" / page).read_text(), re.MULTILINE))
    cited = set(re.findall(r"`([a-z0-9]+(?:_[a-z0-9]+){3,})`", tables))
    assert len(cited) > 10
    assert cited - set(re.findall(r"(?:fn |def test_)(\w+)", sources.decode())) == set()


def test_the_readmes_first_command():
    command = re.search(r"cargo build && target/debug/(.*)", (ROOT / "README.md").read_text())[1]
    assert "Verified" in run(command, "--port", "0")
