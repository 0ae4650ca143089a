"""The audit log by its commands: far back, as a stream, in its archive, and across a restore."""

import hashlib
import json
import re
from pathlib import Path

from support import run, run_json, run_manual, start, with_clock

from harness.generator import generate
from harness.server import MDL, Server

STATUS = f"/v1/holders/demo-1/documents/{MDL}/status"


def entries(server, *filters):
    return run_json(f"mdoc-server audit list --config {server.config}", *filters)["entries"]


def test_a_match_is_found_however_far_back_it_is(database, browser):
    with Server.demo(Path("demo"), *database) as server:
        alices = run_json(f"mdoc-server key create --config {server.config} --name Alice --scope status")["key"]
        run(
            f"curl -sSf -X PUT {server.admin_url}{STATUS} -H 'Authorization: Bearer {alices}' -d",
            '{"status": "suspended"}',
        )
        # Each of these leaves two entries.
        noise = ["GET /v1/holders/nobody/retrieval\t"] * 10_500
        generate(
            server.ports["admin"],
            noise,
            "--header",
            f"Authorization: Bearer {server.admin_key}",
            "--any-answer",
            "--connections",
            4,
        )
        assert entries(server, "--count", "1")[0]["number"] > 21_000

        for name, value in [("actor", "alice"), ("holder", "demo-1")]:
            assert [each["action"] for each in entries(server, f"--{name}", value)] == ["document.status"]
            assert [each["action"] for each in server.admin("GET", f"/v1/audit?{name}={value}")[1]["entries"]] == [
                "document.status"
            ]
        page = browser.new_page()
        page.goto(server.admin_url)
        page.fill("[name=key]", server.admin_key)
        page.keyboard.press("Enter")
        page.wait_for_selector("nav")
        page.goto(f"{server.admin_url}/console/audit?actor=alice")
        assert "document.status" in page.inner_text("main")


def test_a_stream_resumes_where_it_was_cut_and_misses_nothing(database):
    with Server.demo(Path("demo"), *database) as server:
        seen = []
        for status in ("suspended", "revoked", "active"):
            after = seen[-1]["number"] if seen else 0
            server.admin("GET", STATUS)
            with start(f"mdoc-server audit stream --config {server.config} --follow --after {after}") as stream:
                for action in ("document.read-status", "document.status"):
                    while not seen or seen[-1]["action"] != action:
                        seen.append(json.loads(stream.stdout.readline()))
                    if action == "document.read-status":
                        server.admin("PUT", STATUS, {"status": status})
                stream.kill()
        assert seen == entries(server)[:-1] and [each["outcome"] for each in seen[-3:]] == ["done", "done", "failed"]
        assert "ends at entry" in run(f"mdoc-server audit stream --config {server.config} --after 999", code=1)


def test_the_manuals_archive_is_checked_with_no_key_and_no_database():
    server = Server.demo(Path("mdoc-demo"))
    for clock in ("+0", "+0", "+0", "+60"):
        run(with_clock(clock) + f"mdoc-server key create --config {server.config} --name Clerk --scope lookup")
    printed = run_manual("docs/audit.md", {"2020-01-01": "2099-01-01"})
    assert "The log is whole" in printed and "NOT" not in printed
    (file,) = Path("audit-archive").iterdir()
    header, *lines = file.read_text().splitlines()
    assert json.loads(header) == {"mdoc_audit_archive": 1} and len(lines) >= 3
    previous = json.loads(lines[0])["entry"]["previous"]
    for line in lines:
        text = re.fullmatch(r'.*?"entry":(.*)}', line)[1]
        assert json.loads(text)["previous"] == previous
        previous = hashlib.sha256(text.encode()).hexdigest()
        assert json.loads(line)["hash"] == previous
    assert entries(server)[0]["previous"] == previous


def test_a_restore_without_its_old_database_is_in_the_log_and_a_stream_notices_it(database, monkeypatch):
    server = Server.demo(Path("demo"))
    make_key = f"mdoc-server key create --config {server.config} --name Clerk --scope lookup"
    run(f"mdoc-server backup --config {server.config} --out mdoc.backup")
    run(make_key)
    *_, in_backup, lost = entries(server)
    monkeypatch.setenv("MDOC__DATABASE__URL", database[1] if database else "sqlite:new.db")
    run(f"mdoc-server restore mdoc.backup --config {server.config}")
    run(make_key)

    resume = f"mdoc-server audit stream --config {server.config} --after {{number}} --expect-head {{hash}}"
    assert f"go on after entry {in_backup['number']}" in run(resume.format(**lost), code=1)
    first = json.loads(run(resume.format(**in_backup)).splitlines()[0])
    assert (first["action"], first["outcome"], first["about"]["gap"]) == ("database.restore", "done", "open")
    assert entries(server, "--after", in_backup["number"], "--count", 1) == [first]
    assert "earlier entries fit too" in run(f"mdoc-server audit list --config {server.config} --count 1")
