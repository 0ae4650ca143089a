"""Imports and syncs from the console, in Chromium."""

import signal
from pathlib import Path

import openpyxl
from consoles import HOSTILE, Clerk, Poster, document, fetch_copies, read_sheet, row, said, write_sheet, write_zip
from playwright.sync_api import expect
from support import enroll, photograph, run, run_json, wait_until

from harness.generator import write_register
from harness.server import MDL, NAMESPACE, Server, base64url, licence


def elements_of(server, holder):
    return server.admin("GET", document(holder))[1]["namespaces"][NAMESPACE]


def test_the_page_offers_each_choice_that_a_workbook_needs(server, clerk):
    page = clerk.page
    rows = [row(f"w-{number}", portrait=f"Faces\\{number}.JPG", birth_date=f"03/04/8{number}") for number in range(3)]
    rows[1]["family_name"] = "x" * 5000
    book = openpyxl.Workbook()
    for sheet, holders in ((book.active, rows[:1]), (book.create_sheet("This year "), rows)):
        names = {"family_name": "Surname", "holder": "Person", "issuing_country": "Remark"}
        sheet.append([names.get(name, name) for name in holders[0]] + ["weight"])
        for each in holders:
            sheet.append([*each.values(), "NULL"])
    book.save("register.xlsx")
    files = {f"batch/faces/{number}.jpg": photograph() for number in range(3)}
    write_zip("batch.zip", {"batch/register.xlsx": Path("register.xlsx").read_bytes(), "readme.txt": "Hello", **files})

    def is_asked(words):
        clerk.sees("needs you", words)
        assert " --" not in clerk.main.inner_text()

    clerk.upload("batch.zip")
    is_asked("several tables")
    page.get_by_label("Table in the zip").select_option("batch/register.xlsx")
    clerk.check_again()
    is_asked("several sheets")
    page.get_by_label("Sheet", exact=True).select_option("This year ")
    clerk.check_again()
    is_asked('"Remark" matches no element')
    clerk.look("import-columns")
    page.get_by_label("Surname").select_option("family_name")
    page.get_by_label("Person", exact=True).select_option("holder")
    page.get_by_label("Remark").select_option(label="Leave it out")
    page.get_by_label("issuing_country", exact=True).fill("ZZ")
    clerk.check_again()
    is_asked("year of two digits")
    clerk.fill(Years_of_two_digits="1940", Words_for_no_value="NULL")
    clerk.check_again()
    is_asked("whether day or month comes first")
    page.get_by_label("Order of dates").select_option("dmy")
    clerk.check_again()

    assert clerk.figures() == {"New": 2, "Changed": 0, "Unchanged": 0, "Bad rows": 1}
    expect(page.get_by_role("cell", name="the limit is 150")).to_be_visible()
    clerk.look("import-dry-run")
    assert server.admin("GET", document("w-0"))[0] == 404
    clerk.load()
    clerk.look("import-loaded")
    loaded = elements_of(server, "w-2")
    assert (loaded["birth_date"], loaded["portrait"], "weight" in loaded) == (
        "1982-04-03",
        base64url(photograph()),
        False,
    )
    assert [(it["holder"], it["changes"]) for it in sorted(read_sheet(clerk.download("the report")), key=str)] == [
        ("w-0", "new"),
        ("w-2", "new"),
    ]
    (rejected,) = read_sheet(clerk.download("the rejected rows"))
    assert "the limit is 150" in rejected["import_errors"]

    # The mended row loads by the saved settings, on the page and by the command.
    Path("settings.toml").write_bytes(clerk.download("Save these settings"))
    write_sheet("mended.csv", [rejected | {"Surname": "Mended", "portrait": base64url(photograph())}])
    assert (
        run_json(f"mdoc-server import mended.csv --config {server.config} --mapping settings.toml --dry-run")["new"]
        == 1
    )
    clerk.go("/console/import")
    page.get_by_text("Use saved settings").click()
    page.get_by_label("A settings file").set_input_files("settings.toml")
    page.get_by_label("Sheet or zip").set_input_files("mended.csv")
    clerk.press("Upload and check")
    clerk.await_run()
    clerk.load()
    assert elements_of(server, "w-1")["family_name"] == "Mended"
    clerk.go("/console/import")
    clerk.look("import-full")


def test_a_cell_cannot_name_a_file_of_the_servers(server, clerk):
    Path("face.jpg").write_bytes(photograph())
    paths = [str(Path("face.jpg").absolute()), "../upload", "face.jpg"]
    sheet = write_sheet("sheet.csv", [row(f"p-{number}", portrait=path) for number, path in enumerate(paths)])
    for file, advice in (
        (sheet, "Upload one zip"),
        (write_zip("a.zip", {sheet: Path(sheet).read_bytes()}), "not in the zip"),
    ):
        clerk.upload(file)
        clerk.sees("no good row", advice)
    clerk.look("import-failing")
    Path(f"{HOSTILE.replace('/', '')}.csv").write_bytes(b"%PDF-1.7")
    clerk.upload(f"{HOSTILE.replace('/', '')}.csv")
    clerk.sees("needs you", "PDF")
    clerk.follow("Discard")
    clerk.look("discard")
    clerk.confirm()
    expect(clerk.page.locator("tbody tr")).to_have_count(2)


def test_a_sync_is_guarded_and_never_does_more_than_its_dry_run_showed(server, clerk):
    everyone = [row(f"s-{number}", status="active") for number in range(20)]
    run(f"mdoc-server import {write_sheet('all.csv', everyone)} --config {server.config}")
    tonight = [everyone[0] | {"status": "suspended"}, everyone[1] | {"family_name": "Married"}]
    clerk.upload(write_sheet("tonight.csv", tonight), "suspend holders who are not in it")
    assert clerk.figures().items() >= {"Changed": 1, "Suspended": 22, "Not in the file": 21}.items()
    clerk.sees("This affects 22 documents")
    clerk.look("import-guarded")
    clerk.fill(type_the_number="2")
    clerk.confirm("Load")
    clerk.is_told("type their number", "alert")

    enroll(server, holder="s-1")
    fetch_copies()
    clerk.fill(type_the_number="22")
    clerk.load()
    clerk.sees("The load was stopped", "This affects 23 documents")
    assert server.admin("GET", f"{document('s-0')}/status")[1]["status"] == "active"

    run(f"mdoc-server import {write_sheet('one.csv', [row('s-1', height='180')])} --config {server.config}")
    clerk.fill(type_the_number="23")
    clerk.confirm("Load")
    clerk.is_told("Another import has changed the register", "alert")
    assert clerk.page.get_by_role("radio").count() == 0
    clerk.follow("Change how the file is read")
    assert clerk.page.get_by_role("button", name="Load").count() == 0
    clerk.look("import-settings")
    clerk.check_again()
    clerk.fill(type_the_number="22")
    clerk.load()
    clerk.open("s-5")
    clerk.sees("Not in force: suspended", "because its file lacked the holder", "by an import")


def test_a_dry_run_says_which_values_are_lost_and_which_new_documents_are_not_active(clerk):
    clerk.upload(write_sheet("some.csv", [row("demo-1", status="suspended"), row("new", status="revoked")]))
    clerk.sees(
        "suspended or revoked from the start, as the file says: 1", "1 status in the file is not applied", "lose values"
    )
    for name, changed, removed in (("resident_city", "0", "1"), ("birth_date", "1", "0")):
        expect(clerk.page.get_by_role("row", name=name).get_by_role("cell")).to_have_text([name, changed, removed])


def test_holders_whom_the_dry_run_kept_are_not_revoked_by_its_load(server, clerk):
    clerk.upload(write_sheet("all.csv", [row("demo-1"), row("new", birth_date="never")]), "revoke holders who are not")
    clerk.sees("are all kept as they are")
    # The bad row is now about a known holder, so it no longer stands for one of the missing.
    server.put_licence("new", licence(photograph()))
    clerk.load()
    clerk.sees("The load was stopped")
    clerk.sees("Load 1 row, and revoke 2 documents")
    assert server.admin("GET", f"{document('demo-2')}/status")[1]["status"] == "active"


def test_a_load_goes_on_when_the_tab_is_closed_and_says_so_when_its_server_dies(postgres, browser, monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(Path("temporary").absolute()))
    write_register(Path("large.csv"), 5000)
    first = Server.demo(Path("demo").absolute(), "--database", postgres.new_database())
    with first, first.replica().with_movable_clock() as second:
        clerk = Clerk(browser, first.admin_url).with_key(first.admin_key)
        clerk.upload("large.csv")
        path = clerk.page.url.removeprefix(first.admin_url)
        assert second.query("SELECT count(*) FROM upload_parts WHERE position('cimen' in sealed) > 0") == 0
        clerk.confirm("Load")
        expect(clerk.page.get_by_role("progressbar")).to_be_visible()
        wait_until(lambda: list(Path("temporary").glob("mdoc-upload-*/upload")))
        first.stop(signal.SIGKILL)
        clerk.sees("The server does not answer")
        clerk.url = second.admin_url
        clerk.go(path)
        clerk.look("import-running")
        second.move_clock(61)
        clerk.await_run()
        clerk.sees("Either all of it was loaded, or none of it")
        clerk.look("import-interrupted")

    with second.replica().with_movable_clock() as third:
        third.move_clock(61)
        wait_until(lambda: third.query("SELECT count(*) FROM documents") == 3)
        clerk.url = third.admin_url
        clerk.go(path)
        clerk.await_run()
        clerk.check_again()
        assert clerk.figures()["New"] == 5000
        clerk.confirm("Load")
        clerk.page.close()
        wait_until(lambda: third.admin("GET", document("holder-4999"))[0] == 200)
        # Only the report is left of it, and nothing on disk.
        wait_until(lambda: third.query("SELECT count(*) FROM upload_parts") == 1)
        wait_until(lambda: not list(Path("temporary").glob("mdoc-upload-*")))

        # Among so many, an audit entry still leads to its holder.
        auditor = Poster(third.admin_url).with_key(third.admin_key)
        for holder in (f"holder-{number}" for number in range(10)):
            pseudonym = third.admin("GET", f"/v1/holders/{holder}/report")[1]["pseudonym"]
            assert auditor.get(f"/console/audit/holder?pseudonym={pseudonym}").url.endswith(holder)


def test_an_upload_is_its_senders_own_and_a_sync_takes_the_rights_to_change_statuses_and_to_list(server):
    def with_key(name, scope):
        key = run_json(f"mdoc-server key create --config {server.config} --name {name} --scope write", scope)["key"]
        return Poster(server.admin_url).with_key(key)

    sender, other, sheet = (
        with_key("sender", "status"),
        with_key("other", "read"),
        Path(write_sheet("a.csv", [row("a")])).read_bytes(),
    )
    assert "whole register" not in sender.get("/console/import").text
    for each in (sender, other):
        assert each.send(each.form("/console/import", sync="keep"), sheet=("a.csv", sheet)).status_code == 403
    assert sender.send(sender.form("/console/import", csrf="x"), sheet=("a.csv", sheet)).status_code == 403
    assert "not empty" in said(sender.send(sender.form("/console/import"), sheet=("a.csv", b"")))
    wait_until(lambda: server.query("SELECT count(*) FROM upload_parts") == 0)

    page = sender.send(sender.form("/console/import", doctype=MDL), sheet=("a.csv", sheet)).url
    wait_until(lambda: "Dry run" in sender.get(page).text)
    assert sender.send(sender.form(f"{page}&edit=1", sync="revoke")).status_code == 403
    report = page.replace("/upload?", "/download?file=report.csv&")
    assert [sender.get(report).status_code, other.get(report).status_code, other.get(page).status_code] == [
        200,
        404,
        404,
    ]
    assert Poster(server.admin_url).with_key(server.admin_key).get(page).status_code == 200
