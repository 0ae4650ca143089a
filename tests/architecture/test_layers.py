"""The layers of docs/architecture.md, held against the code."""

import json
import re
import subprocess

import pytest
from imports import circles

from harness.server import ROOT

WEB = {"actix-web", "actix-http", "actix-tls", "utoipa"}
TERMINAL = {"clap", "indicatif"}
SQL = {"diesel", "diesel_migrations", "tokio-postgres"}


def cargo(*arguments):
    return subprocess.check_output(["cargo", *arguments, "--locked"], cwd=ROOT, text=True)


@pytest.mark.parametrize(
    "crate", ["service", "server/sheets", "server/store", "server/authority", "server", "verifier"]
)
def test_no_modules_import_each_other_in_a_circle(crate):
    assert list((ROOT / crate / "src").glob("*.rs"))
    assert circles(ROOT / crate / "src") == []


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("mdoc-service", {"mdoc-credentials", "mdoc-sheets", "mdoc-store", "mdoc-authority"}),
        ("mdoc-sheets", WEB | TERMINAL | SQL | {"mdoc-service", "mdoc-store"}),
        ("mdoc-store", WEB | TERMINAL | {"mdoc-sheets"}),
        ("mdoc-authority", WEB | TERMINAL | SQL),
        ("mdoc-server", SQL | {"mdoc-store"}),
        ("mdoc-verifier", {"mdoc-sheets", "mdoc-store", "mdoc-authority", "mdoc-server"}),
    ],
)
def test_a_crate_names_nothing_that_it_must_not_know(package, forbidden):
    packages = json.loads(cargo("metadata", "--no-deps", "--format-version", "1"))["packages"]
    (found,) = (each for each in packages if each["name"] == package)
    named = {dependency["name"] for dependency in found["dependencies"]}
    assert "mdoc-kit" in named and not named & forbidden


@pytest.mark.parametrize("package", ["mdoc-sheets", "mdoc-store", "mdoc-authority"])
def test_a_lower_crate_and_its_tests_build_without_a_web_server_or_a_terminal(package):
    built = set(cargo("tree", "--package", package, "--edges", "normal,dev", "--prefix", "none").split())
    assert "mdoc-kit" in built and not built & (WEB | TERMINAL)


@pytest.mark.parametrize(
    ("files", "has_circle"),
    [
        ({"a.rs": "use crate::b::B;", "b.rs": "use crate::{c, a::{A as X}};"}, True),
        ({"a.rs": "use super::b::B;", "b.rs": "fn f() { crate::a::g() }"}, True),
        ({"lib.rs": "pub use a::A; pub struct B;", "a.rs": "use crate::B;"}, True),
        ({"a/mod.rs": "", "a/x.rs": "use crate::b::B;", "a/y.rs": "", "b.rs": "use crate::a::y::Y;"}, True),
        ({"a/mod.rs": "fn f() { x::g() }", "a/x.rs": "use super::f;"}, True),
        ({"lib.rs": "mod a; pub struct B;", "a.rs": "use crate::B;"}, False),
        ({"a.rs": "use crate::b::B;", "b.rs": '// crate::a::A\nconst T: &str = "crate::a::A";'}, False),
    ],
)
def test_the_check_sees_a_circle_however_it_is_written(tmp_path, files, has_circle):
    for name, text in {"lib.rs": "", **files}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert bool(circles(tmp_path)) == has_circle


def test_no_request_can_act_as_the_command_line():
    sources = {file.name: file.read_text() for file in (ROOT / "server/src/http").rglob("*.rs")}
    assert any("Principal" in text for text in sources.values())
    assert [name for name, text in sources.items() if re.search(r"Principal::(command|demo)", text)] == []
