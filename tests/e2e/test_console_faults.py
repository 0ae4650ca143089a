"""Ways in which the console, the public page and the example site could mislead, tried in Chromium as people use them."""

import io
import re
import subprocess
from pathlib import Path

import pytest
from consoles import Clerk, address, document, fetch_copies
from PIL import Image
from playwright.sync_api import expect
from support import enroll, init_ca, init_registry, photograph, run, run_json, wait_until

from harness.server import BINARIES, MDL, NAMESPACE, Server, Service, licence


def click_twice(page, target, pause_ms):
    """The second click lands on whatever is there by then."""
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    for _ in range(2):
        page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.wait_for_timeout(pause_ms)
    page.wait_for_load_state()


def outcomes(server, action):
    return [it["outcome"] for it in server.admin("GET", f"/v1/audit?action={action}")[1]["entries"]]


def status_of(server, holder):
    return server.admin("GET", f"{document(holder)}/status")[1]["status"]


def test_a_slow_double_click_cannot_end_or_undo_anything_unconfirmed(server, clerk):
    enroll(server, "--name", "Phone")
    fetch_copies()
    clerk.open("demo-1")
    click_twice(clerk.page, clerk.page.get_by_role("link", name="Suspend"), 400)
    clerk.sees("These are revoked for good", "2 signed copies on Phone")
    clerk.fill(Reason="Lost")
    clerk.page.get_by_label("understand").uncheck()
    clerk.page.get_by_role("button", name="Yes, suspend").click()
    assert status_of(server, "demo-1") == "active"
    clerk.page.get_by_label("understand").check()
    click_twice(clerk.page, clerk.page.get_by_role("button", name="Yes, suspend"), 400)
    assert (status_of(server, "demo-1"), outcomes(server, "document.status")) == ("suspended", ["done"])


@pytest.mark.parametrize("pause_ms", [0, 30])
def test_a_form_that_is_sent_twice_is_done_once_and_confirmed(server, clerk, pause_ms):
    page = clerk.page
    for holder, deed, told in (("demo-1", "Erase the holder", "was erased"), ("demo-2", "Revoke", "was revoked")):
        clerk.open(holder)
        clerk.follow(deed)
        for reason in page.get_by_label("Reason").all():
            reason.fill("Fraud")
        page.get_by_label("understand").check()
        # The first answer is lost, as it is when a second click makes the browser drop its request.
        page.route("**/holders/*", lambda route: (route.fetch(max_redirects=0), route.continue_()), times=1)
        page.get_by_role("button", name="Yes,").dblclick(delay=pause_ms)
        clerk.is_told(told)
    assert outcomes(server, "holder.erase") == outcomes(server, "document.status") == ["done"]

    clerk.go("/console/keys")
    clerk.fill(Name="Shop")
    page.get_by_label("Read the audit log").check()
    page.get_by_role("button", name="Make the key").dblclick(delay=pause_ms)
    secret = page.locator(".secret").inner_text()
    page.reload()
    expect(page.locator(".secret")).to_have_text(secret)
    clerk.look("keys-full")
    clerk.go(address("holders/enrol", id="demo-3"))
    clerk.press("Make the code")
    page.reload()
    clerk.is_told("code was made")
    assert outcomes(server, "key.create") == outcomes(server, "device.invite") == ["done"]


def test_acting_after_the_session_has_ended_says_so_and_returns_to_the_page(browser):
    with Server.demo(Path("demo").absolute()).with_movable_clock() as server:
        clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
        clerk.open("demo-1")
        clerk.follow("Suspend")
        where = clerk.page.url
        clerk.fill(Reason="Lost")
        server.move_clock(31 * 60)
        clerk.confirm()
        clerk.is_told("session had ended, so nothing was done", "alert")
        clerk.look("session-ended")
        clerk.with_key("wrong").with_key(server.admin_key)
        assert clerk.page.url.startswith(where)
        clerk.is_told("was not done")
        assert status_of(server, "demo-1") == "active"


def test_a_licence_outside_its_dates_is_not_in_force_and_says_why(server, clerk):
    over = [{"vehicle_category_code": "C", "expiry_date": "2024-06-01"}]
    for holder, changes, words in (
        ("old", {"issue_date": "2010-01-01", "expiry_date": "2020-01-01"}, "expiredIt was valid until 1 January 2020"),
        ("early", {"issue_date": "2090-01-01"}, "not yet validIt starts on 1 January 2090"),
    ):
        elements = licence(photograph(), driving_privileges=[], document_number=holder, **changes)
        assert server.put_licence(holder, elements) == 201
        clerk.open(holder)
        expect(clerk.page.locator(".verdict")).to_contain_text(f"Not in force: {words}")
        assert clerk.page.locator(".good").count() == 0
        clerk.sees_no("Offer to a wallet")
        clerk.look(f"holder-{holder}")
    server.put_licence("partly", licence(photograph(), driving_privileges=over))
    clerk.find("Specimen 1990-06-15")
    expect(clerk.page.locator("tbody .badge")).to_have_text(
        ["Not in force: not yet valid", "Not in force: expired", "In force"]
    )
    clerk.open("partly")
    expect(clerk.page.locator(".elements li")).to_contain_text("Expired")


def test_the_warning_before_an_erasure_is_true_of_printed_codes(server, clerk):
    for name, has_status in (("plain", False), ("listed", True)):
        Path(name).write_text(server.admin("POST", f"{document('demo-1')}/claim169", {"status": has_status})[1]["qr"])
    clerk.open("demo-1")
    clerk.follow("Erase the holder")
    clerk.sees("1 signed copy as a printed QR code", "without a status entry cannot be revoked", "it still verifies")
    clerk.confirm()
    run(f"curl -so jwks.json {server.repository_url}/.well-known/jwks.json")
    check = f"--jwks jwks.json --trust {server.root} --fetch-crls --fetch-status"
    wait_until(lambda: "revoked" in run(f"mdoc-client verify listed {check}", code=None))
    run(f"mdoc-client verify plain {check}")


def test_copies_that_cannot_be_revoked_are_not_said_to_be(postgres, browser):
    database = postgres.new_database()
    with Server.demo(Path("demo").absolute(), "--database", database) as server:
        enroll(server)
        fetch_copies()
        run("psql -c 'UPDATE copies SET sealed = hash'", database)
        clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
        clerk.open("demo-1")
        for deed in ("Cut off", "Erase the holder"):
            clerk.follow(deed)
            clerk.confirm()
            clerk.is_told("cannot be revoked")


def test_a_pasted_id_is_found_and_two_phones_of_one_name_are_told_apart(server, clerk):
    older, newer = (enroll(server, "--name", "Pixel", wallet=it)["device_id"] for it in ("wallet", "second"))
    fetch_copies()
    for pasted in ("demo-1 ", "\u00a0demo-1\u200b"):
        clerk.find(pasted)
        clerk.sees("Holder id demo-1")
        clerk.open(pasted)
        clerk.sees("Holder id demo-1")
    expect(clerk.page.get_by_role("row", name="Pixel (the newer one)")).to_contain_text("0 signed copies")
    clerk.follow("Cut off… Pixel (the older one)")
    expect(clerk.page.locator(".subject")).to_contain_text(re.compile(rf"Pixel \(the older one\), added .*{older[:8]}"))
    clerk.confirm()
    assert [it["id"] for it in server.admin("GET", "/v1/holders/demo-1/devices")[1]["devices"]] == [newer]


def test_who_changed_a_licence_is_answered_from_the_holders_page(server, clerk):
    server.admin("PATCH", document("demo-1"), {"namespaces": {NAMESPACE: {"resident_city": "Elsewhere"}}})
    assert [server.admin("PUT", f"{document('demo-1')}/status", {"status": it})[0] for it in ("revoked", "active")] == [
        200,
        409,
    ]
    server.admin("PUT", f"{document('demo-2')}/status", {"status": "suspended"})
    for _ in range(60):
        server.admin("GET", document("demo-1"))
    clerk.open("demo-1")
    changes = clerk.page.locator("section", has_text="Who changed what").locator("tbody tr")
    expected = [
        "demo.*Resume a document Not done",
        "demo.*Revoke a document $",
        "demo.*Correct a record Resident city",
    ]
    expect(changes).to_have_text([re.compile(it) for it in expected])

    clerk.follow("The whole history of looks")
    rows = clerk.page.locator("tbody tr")
    expect(rows).to_have_count(50)
    newest = rows.all_inner_texts()
    clerk.follow("Older entries")
    expect(rows).to_have_count(11)
    clerk.look("history")
    clerk.follow("Newer")
    assert rows.all_inner_texts() == newest
    clerk.fill(To="2020-01-01")
    clerk.press("Filter")
    clerk.sees("No entry fits")

    clerk.follow("Audit")
    clerk.page.get_by_label("Action").select_option(label="document.status: change a status")
    clerk.fill(Holder_id="demo-1 ")
    clerk.press("Filter")
    expect(rows).to_have_count(2)
    clerk.follow("Open the holder")
    clerk.sees("Holder id demo-1")
    server.admin("DELETE", "/v1/holders/demo-1")
    clerk.follow("Audit")
    clerk.look("audit-full")
    clerk.follow("Open the holder")
    clerk.sees("They have been erased")
    clerk.look("audit-erased")


def test_the_overview_has_names_remedies_and_true_counts(browser):
    with Server.demo(Path("demo").absolute()).with_movable_clock() as server:
        for token in [*server.tokens(count=12), "spent", "spent"]:
            server.retrieve(token)
        for path in ("favicon.ico", "identity", "holder/v1/account", "vical/99"):
            run(f"curl -s --cacert {server.root} {server.issuer_url}/{path}")
        clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
        assert list(clerk.figures().values())[:2] == [12, 2]
        clerk.look("overview-full")

        for days, verdict, name in ((80, "at risk", "at-risk"), (200, "failing now", "failing")):
            server.move_clock(days * 86400)
            clerk.go("/")
            clerk.with_key(server.admin_key)
            findings = server.admin("GET", "/v1/health")[1]["findings"]
            clerk.sees(verdict, "mdoc-server renewal request", "CRL of Demo")
            shown = clerk.page.locator(".findings li").all_inner_texts()
            assert len(shown) == len(findings)
            urgency = [("Now", "Soon", "When").index(it.split()[0]) for it in shown]
            assert urgency == sorted(urgency)
            assert not re.search("[0-9a-f]{16}", clerk.page.locator("table").inner_text())
            clerk.look(f"overview-{name}")
        clerk.follow("Trust")
        clerk.sees("Overdue")
        clerk.look("trust-failing")


def test_the_readers_page_shows_what_really_applies(browser):
    root = init_ca("police", kind="plain")
    provider = init_registry("rical")
    server = Server.demo(Path("demo").absolute())
    run(f"mdoc-vical add {root} --dir rical --contact readers@example.com")
    run("mdoc-vical sign --dir rical --out demo/repository/readers.rical")
    pid = "eu.europa.ec.eudi.pid.1"
    policy = f'[[policy]]\nfor = "known"\nallow = {{ "{MDL}" = {{ "{NAMESPACE}" = ["height"] }}, "{pid}" = {{ "{pid}" = ["family_name"] }} }}\n'
    server.config.write_text(server.config.read_text().replace("roots = [", f'roots = ["../{provider}", ') + policy)
    with server:
        clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
        clerk.follow("Readers")
        clerk.sees("its CAs are not trusted here", "No client certificate is asked for")
        clerk.sees_no("Test police")
        expect(clerk.page.locator(".group")).to_have_text([f"family_nameof {pid}", f"heightof {MDL}"])
        clerk.follow("Trust")
        clerk.look("trust-full")

        settings = "[readers]\nrical = true\nrequire_certificate = true"
        server.config.write_text(server.config.read_text().replace("[readers]", settings))
        server.wait_for_log("reloaded the configuration")
        clerk.follow("Readers")
        clerk.sees("Test police", "Only readers with a client certificate are answered")
        clerk.follow("What would a reader get?")
        clerk.sees("is turned away", "only readers with a client certificate")


def test_keys_warn_keep_their_form_refuse_a_blank_name_and_stay_in_view(server, clerk):
    page, long_name = clerk.page, "W" * 100
    clerk.follow("Keys")
    clerk.fill(Name=long_name, Expires="2090-01-01")
    clerk.press("Make the key")
    clerk.sees("Tick at least one scope")
    expect(page.get_by_label("Name", exact=True)).to_have_value(long_name)
    expect(page.get_by_label("Expires", exact=True)).to_have_value("2090-01-01")
    clerk.look("keys-failing")
    page.get_by_label("Read the audit log").check()
    clerk.fill(Name="   ")
    clerk.press("Make the key")
    clerk.sees("Give a name")
    expect(page.get_by_label("Read the audit log")).to_be_checked()
    run(f"mdoc-server key create --config {server.config} --scope read --name", " ", code=1)
    clerk.fill(Name=long_name)
    clerk.press("Make the key")
    secret = page.locator(".secret").inner_text()
    clerk.look("keys-long-name")
    clerk.follow(f"Revoke… {long_name}")
    clerk.sees_no("last key")
    clerk.look("revoke-key-long-name")

    clerk.follow("Go back")
    clerk.follow("Revoke… demo")
    clerk.sees("This is the last key with the scope all", "you will be signed out")
    clerk.look("revoke-last-key")
    page.get_by_label("understand").check()
    page.route("**/revoke?*", lambda route: (route.fetch(max_redirects=0), route.continue_()), times=1)
    clerk.press("Yes,")
    clerk.is_told("was revoked")
    page.reload()
    clerk.is_told("was revoked")
    clerk.with_key(secret)
    clerk.follow("Audit")
    clerk.look("audit-long-name")


def test_every_address_that_a_person_may_open_gives_a_page(server, browser):
    clerk = Clerk(browser, server.admin_url)
    clerk.with_key("wrong")
    clerk.is_told("unknown, expired or revoked", "alert")
    clerk.look("sign-in-wrong-key")
    for _ in ("signed out", "signed in"):
        for path in (
            "",
            "/",
            "/sign-in",
            "/sign-out",
            "/sign-in/oidc",
            "/sign-in/oidc/callback",
            "/x",
            "/holders/x",
            "/../x",
        ):
            assert clerk.go(f"/console{path}").headers["content-type"].startswith("text/html"), path
        clerk.look("no-such-page")
        clerk.go("/console")
        if clerk.page.get_by_label("Admin key").count():
            clerk.with_key(server.admin_key)
    assert server.admin("GET", "/x")[1]["code"] == "not-found"


def test_a_notice_appears_only_after_its_action(clerk, server, browser):
    clerk.go(address("holders/erase", id="demo-1"))
    clerk.confirm()
    clerk.is_told("was erased")
    other = Clerk(browser, server.admin_url).with_key(server.admin_key)
    for path in ("/console/holders?erased=1", "/console/holders?done=1", clerk.page.url.removeprefix(clerk.url)):
        other.go(path)
        other.sees("Find a holder")
        other.sees_no("erased")


def test_a_jpeg_2000_portrait_is_shown_or_words_say_why_not(server, clerk):
    picture = io.BytesIO()
    Image.open(io.BytesIO(photograph())).save(picture, "JPEG2000")
    assert server.put_licence("whole", licence(picture.getvalue())) == 201
    assert server.put_licence("cut", licence(picture.getvalue()[:60] + b"\xff\xd9")) == 201
    clerk.open("whole")
    assert clerk.page.get_by_alt_text("Portrait").evaluate("(it) => it.naturalWidth") == 240
    clerk.open("cut")
    clerk.sees("This JPEG 2000 picture is not shown, because it is damaged")


def test_the_console_says_when_its_database_is_away(postgres, browser):
    database = postgres.new_database()
    with Server.demo(Path("demo").absolute(), "--database", database) as server:
        clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
        clerk.go(address("holders/enrol", id="demo-1"))
        run("psql -c 'ALTER TABLE console_rows RENAME TO away'", database)
        clerk.press("Make the code")
        clerk.sees("Nothing was done", "The database is unavailable")
        clerk.look("database-away")
        run("psql -c 'ALTER TABLE away RENAME TO console_rows'", database)
        clerk.page.reload()
        clerk.is_told("code was made")


def test_a_verifier_needs_nothing_but_the_public_page(server, browser, static_host):
    run("mdoc-pki rollover --dir demo/ca")
    successor = Path("demo/ca/iaca.pem")
    run(f"mdoc-vical add {successor} --dir demo/registry --contact pki@example.com")
    run("mdoc-vical sign --dir demo/registry --out demo/repository/second.vical")
    run("mdoc-vical publish --dir demo/registry --out site")
    enroll(server)
    fetch_copies(count=1)
    (mdoc,) = Path("wallet/mdocs").glob("*.mdoc")
    wait_until(lambda: "Issue 2" in run(f"curl -s {server.repository_url}"))
    for url in (server.repository_url, static_host):
        verifier = Clerk(browser, url)
        verifier.go("/")
        for link in ("Download the VICAL", "Download the list's root"):
            with verifier.page.expect_download() as download:
                verifier.page.get_by_role("link", name=link).click()
            download.value.save_as(download.value.suggested_filename)
        hashed, *checks = verifier.page.locator("pre").all_inner_texts()
        expect(verifier.page.get_by_role("listitem").filter(has_text="by another way")).to_contain_text(
            run(hashed).split()[0]
        )
        assert len([run(check.replace("DOCUMENT", str(mdoc))) for check in checks]) == 2
        verifier.sees("SHA-256 of the file" + run("sha256sum latest.vical").split()[0])
        names = verifier.page.locator("#vical ~ .cards h4").all_inner_texts()
        assert len(set(names)) == len(names) == 2
        verifier.look("public-page")


def test_the_example_site_shows_a_refusal_as_one_and_a_result_survives_a_reload(server, browser):
    enroll(server)
    fetch_copies()
    clock = Service(Path.cwd()).with_movable_clock()
    with (
        Server.demo(Path("other").absolute()) as stranger,
        subprocess.Popen(
            [BINARIES / "examples/site", "demo"], stdout=subprocess.PIPE, text=True, env=clock.environment
        ) as site,
    ):
        try:
            enroll(stranger, wallet="foreign")
            fetch_copies("foreign")
            visitor = Clerk(browser, site.stdout.readline().split()[1])
            heading = visitor.page.get_by_role("heading")

            def answer(annex, wallet="wallet", origin="localhost", code=0):
                visitor.go("/")
                visitor.press(f"Annex {annex}")
                link = visitor.page.locator("#wallet").get_attribute("href")
                command = f"mdoc-client holder answer --site-ca demo/site-ca.pem --approve all --wallet {wallet} --origin {origin}"
                return run_json(command, link, code=code).get("redirect_uri")

            redirect = answer("B", wallet="foreign")
            visitor.follow("I have answered")
            expect(heading).to_have_text("Refused")
            visitor.page.goto(redirect)
            visitor.sees("Refused", "trust")
            answer("A", origin="phishing.example", code=1)
            visitor.follow("I have answered")
            visitor.sees("Refused", "phishing.example")

            for annex in "AB":
                visitor.page.goto(answer(annex) or f"{visitor.url}/result")
                for move in (visitor.page.reload, visitor.page.go_back):
                    move()
                    expect(heading).to_have_text("You are over 18")

            visitor.go("/")
            visitor.press("Annex B")
            link = visitor.page.locator("#wallet").get_attribute("href")
            clock.move_clock(301)
            run("mdoc-client holder answer --site-ca demo/site-ca.pem --approve all --wallet wallet", link, code=1)
            visitor.follow("I have answered")
            expect(heading).to_have_text("The link has expired")
        finally:
            site.kill()
