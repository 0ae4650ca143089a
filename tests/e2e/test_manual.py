"""The manual points only to what exists, and its first command works."""

import re
import subprocess
from pathlib import Path

import pytest
from support import run

from harness import reference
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


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text().split("## Manual")[1]))
    assert listed == {page.name for page in ROOT.glob("docs/*.md")}


@pytest.mark.parametrize("page", reference.PAGES, ids=lambda page: page.name)
def test_the_reference_is_what_the_code_gives(page):
    assert page.read_text() == reference.regenerated(page), "run `python -m harness.reference`"


@pytest.mark.parametrize(("name", "format"), [("server", 2), ("verifier", 1)])
def test_the_reference_has_every_key_and_no_other(name, format):
    tables = reference.read_example(ROOT / name / f"{name}.example.toml")
    paths = {table.header: [part for part in table.header.strip("[]").split(".") if part] for table in tables}
    shown = {header: set() for header in paths}
    for table in tables:
        shown[table.header] |= {key.name for key in table.keys}
        for header, path in paths.items():
            if path == paths[table.header][: len(path)] != paths[table.header]:
                shown[header].add(paths[table.header][len(path)])
    # These tables say that their keys are another's.
    for header in {"[[document_signer]]", "[[status_signer]]", "[[ocsp_signer]]", "[issuer.tls]"} & set(shown):
        shown[header] |= shown["[[signer]]"]
    for header in {"[queries.age]", "[queries.adult]"} & set(shown):
        shown[header] = {"query", *shown["[queries.age]"], *shown["[queries.adult]"]}

    for header, keys in shown.items():
        Path("probe.toml").write_text(f"format = {format}\n{header}\nunheard_of = 1")
        refusal = run(f"mdoc-{name} check --config probe.toml", code=None)
        expected = re.search("unknown field `unheard_of`, expected (.*)", refusal)[1]
        assert set(re.findall(r"`(\w+)`", expected)) == (keys if header else keys - {"format"}), header


def test_every_test_that_is_cited_exists():
    sources = subprocess.check_output(["git", "grep", "--untracked", "-hE", "(fn|def) ", "*.rs", "*.py"], cwd=ROOT)
    tables = "".join(re.findall(r"^\|.*", (ROOT / "docs/conformance.md").read_text(), re.MULTILINE))
    cited = set(re.findall(r"`([a-z0-9]+(?:_[a-z0-9]+){3,})`", tables))
    assert len(cited) > 10
    assert cited - set(re.findall(r"(?:fn |def test_)(\w+)", sources.decode())) == set()


def test_the_readmes_first_command():
    command = re.search(r"cargo build && target/debug/(.*)", (ROOT / "README.md").read_text())[1]
    first, again = run(command, "--port", "0"), run(command)
    for printed in (first, again):
        assert re.findall(r"^  (\d)\. ", printed, re.MULTILINE) == list("12345"), printed
        assert printed.count("Verified org.iso.18013.5.1.mDL") == 2 and "What to try next" in printed
    run("mdoc-server export --config mdoc-demo/server.toml --out register.jsonl")
    assert "demo-tour" not in Path("register.jsonl").read_text()
