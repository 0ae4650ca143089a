"""Every page of the console, in Chromium. Screenshots are left in the test's folder."""

import re
from pathlib import Path
from urllib.parse import quote

import pytest
from playwright.sync_api import expect
from support import photograph, run, run_json

from harness.server import MDL, licence

HOSTILE = "<script>alert(1)</script>"


@pytest.fixture
def page(server, browser):
    page, complaints = browser.new_page(viewport={"width": 1200, "height": 800}), []
    page.on("console", lambda message: "403" in message.text or complaints.append(message.text))
    page.on("dialog", complaints.append)
    page.goto(server.admin_url)
    page.screenshot(path="sign-in.png")
    for key in ("wrong", server.admin_key):
        page.get_by_label("Admin key").wait_for()
        page.keyboard.type(key)
        with page.expect_navigation():
            page.keyboard.press("Enter")
    yield page
    assert complaints == []


def visit(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()
    expect(page.get_by_role("heading", level=1)).to_have_text(name)


def look(page, name):
    assert page.locator("script").count() == 0
    page.screenshot(path=f"{name}.png", full_page=True)
    page.set_viewport_size({"width": 360, "height": 800})
    page.emulate_media(color_scheme="dark")
    page.screenshot(path=f"{name}-narrow.png", full_page=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 360, name
    page.set_viewport_size({"width": 1200, "height": 800})
    page.emulate_media(color_scheme="light")


def test_the_pages_that_show_the_server(server, page):
    for token in [*server.tokens(count=12), "spent", "spent"]:
        server.retrieve(token)
    server.admin("PUT", "/v1/clients/shop", {"redirect_uris": ["https://shop.example/back"], "client_name": HOSTILE})
    expected = {
        "Overview": "Released, last hour12",
        "Trust": "Demo Trust List",
        "Readers": HOSTILE,
        "Audit": "client.put",
    }
    for name, text in expected.items():
        visit(page, name)
        expect(page.get_by_role("main")).to_contain_text(text)
        look(page, name.lower())
    page.get_by_label("Action").fill("console")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_text([re.compile("console.sign-indone"), re.compile("sign-inrefused")])


def test_a_holder_is_found_suspended_enrolled_and_erased(server, page):
    server.put_licence(quote(HOSTILE, safe=""), licence(photograph(), family_name=HOSTILE))
    visit(page, "Holders")
    page.get_by_label("Holder id").fill(HOSTILE)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name=HOSTILE)).to_be_visible()
    page.get_by_role("button", name="Suspend").press("Enter")
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    document = f"/v1/holders/{quote(HOSTILE, safe='')}/documents/{MDL}"
    assert server.admin("GET", f"{document}/status")[1] == {"status": "suspended"}

    page.get_by_role("button", name="Enrol a device").click()
    page.get_by_alt_text("The enrolment code").screenshot(path="code.png")
    look(page, "enrol")
    run(
        f"mdoc-client holder enroll --wallet wallet --code-file code.png --issuer {server.issuer_url} --trust {server.root} --name",
        HOSTILE,
    )
    page.get_by_role("link", name="Back to the holder").click()
    expect(page.get_by_role("cell", name=HOSTILE)).to_be_visible()
    look(page, "holder")
    for deed in ("Revoke this device", "Erase this holder"):
        page.get_by_text(f"{deed}…").press("Enter")
        page.get_by_role("button", name=f"Yes, {deed.lower()}").click()
        expect(page.get_by_role("cell", name=HOSTILE)).to_have_count(0)
    expect(page.get_by_role("status")).to_contain_text("erased")
    assert server.admin("GET", document)[0] == 404


def test_a_sheet_gets_a_dry_run_and_cannot_name_a_file(server, page):
    run(f"mdoc-server export --config {server.config} --out sheet.csv")
    header, good, other, _ = Path("sheet.csv").read_text().splitlines()
    Path("face.jpg").write_bytes(photograph())
    portrait = max(other.split(","), key=len)
    rows = [
        header,
        good,
        good.replace("demo-", "new-"),
        other.replace(portrait, str(Path("face.jpg").absolute())),
        good.replace("demo-", "x-").replace("ZZ", HOSTILE),
    ]
    Path("sheet.csv").write_text("\n".join(rows))
    visit(page, "Import")
    page.get_by_label("CSV, TSV").set_input_files("sheet.csv")
    page.get_by_role("button", name="Dry run").click()
    expect(page.locator(".figures dd")).to_have_text(["1", "0", "1", "2"])
    look(page, "import")
    assert len(server.admin("GET", f"/v1/documents/{MDL}")[1]["documents"]) == 3


def test_a_key_is_made_used_and_revoked(server, page, browser):
    visit(page, "Keys")
    page.get_by_label("Name", exact=True).fill(HOSTILE)
    page.get_by_label("Read and list documents").check()
    page.get_by_role("button", name="Make the key").click()
    other = browser.new_page()
    other.goto(server.admin_url)
    other.get_by_label("Admin key").fill(page.locator(".secret").inner_text())
    other.keyboard.press("Enter")
    expect(other.get_by_role("navigation").get_by_role("link")).to_have_text(["Overview", "Holders", "Trust"])
    look(page, "keys")
    row = page.get_by_role("row").filter(has_text=HOSTILE)
    row.get_by_text("Revoke…").click()
    row.get_by_role("button", name="Yes, revoke").click()
    expect(row).to_have_count(0)
    other.reload()
    expect(other.get_by_label("Admin key")).to_be_visible()
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Admin key")).to_be_visible()
    assert [
        entry["about"]["via"]
        for entry in run_json(f"mdoc-server audit list --config {server.config} --action key")["entries"]
    ] == ["console"] * 2
