"""A day's work in the console, in Chromium. axe-core judges every page, and screenshots are left in the test's folder."""

import io
import json
import re
from pathlib import Path
from urllib.parse import quote

import pytest
from consoles import HOSTILE, Clerk, address, document, fetch_copies, row, write_sheet
from PIL import Image
from playwright.sync_api import expect
from records import full_record
from support import enroll, init_ca, photograph, run, run_json

from harness.server import MDL, NAMESPACE, Server, from_base64url, licence


def stored(server, holder, doctype=MDL):
    return server.admin("GET", document(holder, doctype))[1]["namespaces"]


def test_the_pages_of_a_new_server(server, browser):
    clerk = Clerk(browser, server.admin_url)
    clerk.go("/")
    clerk.look("sign-in")
    clerk.with_key(server.admin_key)
    for name in ("Holders", "Import", "Readers", "Trust", "Audit", "Sessions", "Keys", "Overview"):
        clerk.follow(name, clerk.page.get_by_role("navigation"))
        assert clerk.page.get_by_role("searchbox").count() == 1
        assert clerk.page.locator("script").count() == (name == "Import")
        clerk.look(f"{name.lower()}-empty")
    clerk.go("/console/audit?actor=nobody")
    clerk.sees("No entry fits")
    clerk.go("/console/audit?holder=nobody")
    clerk.is_told("no such holder", "alert")
    clerk.look("audit-failing")
    clerk.open("demo-2")
    clerk.look("holder-empty")
    clerk.press("Sign out")
    clerk.sees("You are signed out")
    clerk.look("signed-out")
    assert clerk.go("/console/keys").status == 401
    assert clerk.complaints == []


def test_one_box_finds_a_caller_by_whatever_they_say(server, clerk):
    people = {
        "a-1": ("Zoë Fictional", "van der Spécimen", "1990-04-03", "NL-77 01"),
        "a-2": ("Other", "van der Spécimen", "1990-03-04", "NL-7702"),
        "NL7701": ("Third", "Elsewhere", "1980-01-01", "X-1"),
    }
    for holder, (given, family, born, number) in people.items():
        server.put_licence(
            holder, licence(photograph(), given_name=given, family_name=family, birth_date=born, document_number=number)
        )
    for text in (
        "a-1",
        "nl 7701",
        "van der specimen 1990-04-03",
        "3 April 1990 VAN DER SPECIMEN",
        "Ms. Zoe van der Specimen born on 3 April 1990",
        "Zoe van der Spécimen 03/04/1990",
        "van der Spécimen, Z., 3.4.90",
    ):
        clerk.find(text)
        expect(clerk.page.get_by_role("heading", level=1)).to_have_text("Zoë Fictional van der Spécimen")
    for text, others in (("van der Specimen 03/04/1990", "Other"), ("NL7701", "Third")):
        clerk.find(text)
        expect(clerk.page.locator("tbody tr")).to_have_count(2)
        clerk.sees("Zoë", others, "3 April 1990")
        assert "pecimen" not in clerk.page.url and "7701" not in clerk.page.url
    clerk.look("search-full")
    for text in ("van der Specimen", "Nobody van der Specimen 1990-04-03", HOSTILE):
        clerk.find(text)
        clerk.is_told("Nobody was found", "alert")
    clerk.look("search-failing")
    assert "pecimen" not in json.dumps(server.admin("GET", "/v1/audit")[1])


def test_a_lost_phone_is_cut_off_and_a_new_one_gets_the_licence(server, clerk):
    enroll(server, "--name", HOSTILE)
    fetch_copies()
    clerk.open("demo-1")
    clerk.follow("Enrol a device")
    clerk.look("enrol")
    clerk.press("Make the code")
    clerk.page.get_by_alt_text("QR code").screenshot(path="code.png")
    trust = f"--issuer {server.issuer_url} --trust {server.root}"
    run(f"mdoc-client holder enroll --wallet tablet --code-file code.png --name Tablet {trust}")
    server.offer()
    clerk.open("demo-1")
    clerk.sees("In force", "2 signed copies", "Tablet", "Offer: Mobile driving licence")
    clerk.look("holder-full")
    for link in ("Cancel", "Revoke… 2 signed", "Turn retrieval off", "Revoke… Mobile", "Erase the holder"):
        clerk.follow(link)
        clerk.look(re.sub(r"\W+", "-", link.lower()))
        clerk.follow("Go back")

    clerk.follow(f"Cut off… {HOSTILE}")
    clerk.sees(HOSTILE, "2 signed copies")
    clerk.look("cut-off")
    clerk.confirm()
    clerk.is_told("cut off")
    run("mdoc-client holder fetch --wallet wallet", code=1)
    assert not any("device" in it for it in server.admin("GET", f"{document('demo-1')}/copies")[1]["copies"])

    clerk.follow("Offer to a wallet")
    clerk.look("offer")
    clerk.press("Make the offer")
    clerk.look("offer-made")
    clerk.page.get_by_alt_text("QR code").screenshot(path="offer.png")
    Path("digits").write_text(clerk.page.locator(".digits").inner_text())
    clerk.page.emulate_media(media="print")
    printed = clerk.main.inner_text()
    assert (
        "open your wallet app" in printed and Path("digits").read_text() not in printed and "Issue date" not in printed
    )
    clerk.page.emulate_media(media="screen")
    web_ca = json.loads(Path("demo/demo.json").read_text())["web_ca"]
    run(
        f"mdoc-client holder accept offer.png --wallet new --tx-code-file digits --site-ca {web_ca} --trust {server.root}"
    )
    clerk.page.reload()
    clerk.is_told("has been used")
    clerk.sees_no("scan this")
    clerk.sees("Took an offer", "Cut off a wallet", "Offer a document to a wallet")


def test_one_of_two_documents_is_erased_and_retrieval_is_turned_on_again(server, clerk):
    other = next(it["doctype"] for it in run_json("mdoc-server types")["types"] if it["doctype"] != MDL)
    assert server.admin("PUT", document("demo-1", other), {"namespaces": full_record(other)})[0] == 201
    clerk.open("demo-1")
    clerk.follow("Turn retrieval off")
    clerk.confirm()
    clerk.follow("Turn retrieval on")
    clerk.look("retrieval-on")
    clerk.press("Yes,")
    clerk.sees("It is on")

    clerk.follow("Erase… Mobile driving licence")
    clerk.look("erase-document")
    clerk.confirm()
    clerk.is_told("The document was erased")
    assert [server.admin("GET", document("demo-1", doctype))[0] for doctype in (MDL, other)] == [404, 200]


def test_a_licence_is_suspended_until_a_day_and_the_holder_gets_their_report(server, clerk, browser):
    clerk.open("demo-1")
    clerk.follow("Suspend")
    clerk.look("suspend")
    clerk.fill(Reason=HOSTILE, Last_day="2020-01-01")
    clerk.confirm()
    clerk.is_told("past", "alert")
    expect(clerk.page.get_by_label("Reason")).to_have_value(HOSTILE)
    clerk.look("suspend-failing")
    clerk.fill(Last_day="2090-03-01")
    clerk.confirm()
    clerk.sees("Not in force: suspended", "last day is 1 March 2090", HOSTILE)
    clerk.look("holder-suspended")
    status = server.admin("GET", f"{document('demo-1')}/status")[1]
    assert status == {"status": "suspended", "reason": HOSTILE, "until": "2090-03-01"}

    clerk.follow("Save the subject access report")
    clerk.look("report")
    Path("report.html").write_bytes(clerk.download("Save the report", "button"))
    clerk.page.get_by_label("Form").select_option("json")
    report = json.loads(clerk.download("Save the report", "button"))
    assert report["documents"] == server.admin("GET", "/v1/holders/demo-1/report")[1]["documents"]
    holder = Clerk(browser, "file://")
    holder.go(str(Path("report.html").absolute()))
    holder.sees("Specimen", HOSTILE, "Suspend a document")
    assert holder.page.get_by_alt_text("Portrait").evaluate("(it) => it.naturalWidth") == 96
    holder.look("report-saved")

    status["until"] = "2090-03-01T09:30:00Z"
    server.admin("PUT", f"{document('demo-1')}/status", status)
    clerk.open("demo-1")
    clerk.follow("Change the suspension")
    clerk.fill(Reason="Another")
    clerk.confirm()
    assert server.admin("GET", f"{document('demo-1')}/status")[1] == status | {"reason": "Another"}
    clerk.follow("Resume")
    clerk.look("resume")
    clerk.press("Yes, resume")
    expect(clerk.page.locator(".verdict strong")).to_have_text("In force")


def test_a_record_is_added_with_its_portrait_and_its_errors_stand_beside_their_fields(server, clerk):
    page = clerk.page
    clerk.follow("Holders")
    clerk.press("Add a record")
    clerk.look("add-empty")
    clerk.fill(Holder_id="demo-2", Family_name=HOSTILE, Given_name="Łukasz", Birth_date="1990-06-15")
    clerk.fill(Issue_date="2024-01-01", Expiry_date="2099-01-01", Issuing_country="zz", Issuing_authority="Fictional")
    Path("notes.txt").write_text("no picture")
    page.get_by_label("file for portrait").set_input_files("notes.txt")
    clerk.press("Add to driving privileges")
    expect(page.get_by_role("group", name="Portrait")).to_contain_text("cannot be used")
    Image.effect_noise((1500, 2000), 40).convert("RGB").save("camera.png")
    page.get_by_label("file for portrait").set_input_files("camera.png")
    page.get_by_role("group", name="Driving privileges 1").get_by_label("Expiry date").fill("2050-01-01")
    clerk.press("Review")
    expect(page.get_by_label("Holder id")).to_have_accessible_description(re.compile("has such a document already"))
    clerk.fill(Holder_id=" new/1 ")
    clerk.press("Review")
    for label, error in (("Given name *", None), ("Document number", "mandatory"), ("Vehicle category", "mandatory")):
        field = page.get_by_label(label.rstrip(" *")).first
        expect(field).to_have_accessible_description(re.compile(error or "not printable Latin-1"))
    clerk.look("add-failing")
    assert server.admin("GET", document("new%2F1"))[0] == 404

    clerk.fill(Given_name="Lukasz", Document_number="SPECIMEN-0001", Vehicle_category="B")
    clerk.press("Add to codes")
    page.get_by_label("Code", exact=True).fill("01")
    clerk.press("Review")
    clerk.sees("A new holder is added", 'is the same for the holders "new/1" and "demo-1"')
    clerk.look("add-review")
    clerk.press("Go back and edit")
    expect(page.get_by_label("Family name").first).to_have_value(HOSTILE)
    clerk.press("Review")
    clerk.press("Save")
    clerk.is_told("was added")
    elements = stored(server, "new%2F1")[NAMESPACE]
    assert Image.open(io.BytesIO(from_base64url(elements.pop("portrait")))).size == (480, 640)
    assert elements == {
        "family_name": HOSTILE,
        "given_name": "Lukasz",
        "birth_date": "1990-06-15",
        "issue_date": "2024-01-01",
        "expiry_date": "2099-01-01",
        "issuing_country": "ZZ",
        "issuing_authority": "Fictional",
        "document_number": "SPECIMEN-0001",
        "driving_privileges": [{"vehicle_category_code": "B", "expiry_date": "2050-01-01", "codes": [{"code": "01"}]}],
        "un_distinguishing_sign": "",
    }


def test_a_correction_shows_what_it_ends_and_two_clerks_cannot_overwrite_each_other(server, clerk, browser):
    enroll(server, "--name", "Phone")
    fetch_copies(count=3)
    other = Clerk(browser, server.admin_url).with_key(server.admin_key)
    for each in (clerk, other):
        each.open("demo-1")
        each.follow("Correct")
    clerk.look("correct")
    clerk.press("Review")
    clerk.is_told("Nothing differs", "alert")
    clerk.fill(Resident_city="Mytown", Issuing_authority="Mine")
    clerk.press("Remove Driving privileges 1")
    clerk.press("Review")
    expect(clerk.page.get_by_role("row", name="Resident city")).to_contain_text(re.compile("Nowhere.*Mytown"))
    clerk.sees("3 signed copies on Phone")
    clerk.look("correct-review")
    clerk.page.go_back()
    clerk.page.reload()
    expect(clerk.page.get_by_label("Resident city")).to_have_value("Mytown")
    expect(clerk.page.get_by_label("Vehicle category code")).to_have_value("B")
    clerk.press("Review")

    other.fill(Resident_city="Theirtown", Given_name="Theirs")
    other.press("Review")
    other.confirm("Save")
    clerk.confirm("Save")
    clerk.is_told("Someone else changed this document", "alert")
    clerk.sees("Given name is now: Theirs", "Resident city is now: Theirtown", "Yours was: Mytown")
    expect(clerk.page.get_by_label("Resident city")).to_have_value("Theirtown")
    clerk.look("correct-conflict")
    assert stored(server, "demo-1")[NAMESPACE]["resident_city"] == "Theirtown"
    clerk.fill(Resident_city="Mytown")
    clerk.press("Review")
    clerk.press("Save")
    elements = stored(server, "demo-1")[NAMESPACE]
    assert [elements[name] for name in ("given_name", "resident_city", "issuing_authority")] == [
        "Theirs",
        "Mytown",
        "Mine",
    ]
    assert [it["vehicle_category_code"] for it in elements["driving_privileges"]] == ["B"]

    server.admin("PUT", f"{document('demo-1')}/status", {"status": "revoked"})
    clerk.open("demo-1")
    clerk.follow("Reissue")
    clerk.fill(Document_number="SECOND")
    clerk.look("reissue")
    clerk.press("Review")
    clerk.sees("The old one is revoked")
    clerk.look("reissue-review")
    clerk.confirm("Save")
    expect(clerk.page.locator(".verdict strong")).to_have_text("In force")


def test_every_element_of_every_type_passes_through_the_form_untouched(server, clerk):
    doctypes = [each["doctype"] for each in run_json("mdoc-server types")["types"]]
    assert len(doctypes) > 4
    for number, doctype in enumerate(doctypes):
        status, answer = server.admin("PUT", document(f"all-{number}", doctype), {"namespaces": full_record(doctype)})
        assert status == 201, answer
        clerk.go(address("holders/correct", id=f"all-{number}", doctype=doctype))
        typed = clerk.page.locator("main form").evaluate(
            "(form) => [...new FormData(form)].filter(([_, it]) => typeof it == 'string')"
        )
        clerk.press("Review")
        clerk.is_told("Nothing differs", "alert")

        # Typed into an empty form, the same fields make the same record.
        clerk.go(address("holders/add", doctype=doctype))
        fields = {name: value for name, value in typed if ":" in name} | {"holder": f"copy-{number}", "do": "save"}
        own = {name: clerk.page.locator(f"main [name={name}]").input_value() for name in ("csrf", "form", "seen")}
        assert clerk.page.request.post(clerk.page.url, multipart=fields | own).ok
        assert stored(server, f"copy-{number}", doctype) == stored(server, f"all-{number}", doctype)
    clerk.open("all-0")
    clerk.look("holder-every-element")
    clerk.follow("Correct")
    clerk.look("correct-every-element")


def test_a_client_is_registered_asked_about_and_withdrawn(browser):
    root = Path(init_ca("readers", kind="plain")).absolute()
    run("mdoc-pki issue tls-client --dir readers --name Police --out police")
    init_ca("strangers", kind="plain")
    run("mdoc-pki issue tls-client --dir strangers --name Stranger --out stranger")
    server = Server.demo(Path("demo").absolute())
    server.settings |= {"READERS__CAS": f"['{root}']", "READERS__ALLOW_UNKNOWN_REVOCATION": "true"}
    rules = {
        '"anonymous"': "age_over_18",
        '{ client = "shop" }': 'given_name", "height',
        f'{{ ca = "{root}" }}': "portrait",
    }
    with server.config.open("a") as config:
        for audience, ids in rules.items():
            config.write(f'[[policy]]\nfor = {audience}\nallow = {{ "{MDL}" = {{ "{NAMESPACE}" = ["{ids}"] }} }}\n')
            config.write(f'retain = {{ "{MDL}" = {{ "{NAMESPACE}" = ["height"] }} }}\n')
    with server:
        clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
        clerk.follow("Readers")
        clerk.sees("It applies to nobody")
        clerk.follow("Register a client")
        clerk.fill(Client_id="shop", Name=HOSTILE, Redirect_addresses="http://shop.example/back")
        clerk.press("Register the client")
        clerk.is_told("redirect_uris must hold 1 to 10 of: https", "alert")
        clerk.look("register-failing")
        clerk.fill(Redirect_addresses="https://shop.example/back\nhttps://shop.example/other")
        clerk.press("Register the client")
        secret = clerk.page.locator(".secret").inner_text()
        clerk.look("readers-full")
        exchange = (
            f"curl -s --cacert {server.root} {server.issuer_url}/oidc/token -d grant_type=authorization_code&code=x"
        )
        assert "invalid_client" not in run(exchange, "-u", f"shop:{secret}")

        clerk.follow("Register a client")
        clerk.fill(Client_id="shop", Redirect_addresses="https://other.example/")
        clerk.press("Register the client")
        clerk.is_told("already", "alert")

        clerk.go("/console/readers")
        clerk.follow("What it gets")
        clerk.sees("The policy for the client shop applies")
        expect(clerk.page.locator(".card > .tags li")).to_have_text(["height"])
        clerk.look("outlook")
        clerk.page.get_by_label("Its OpenID client").select_option("")
        for file, expected in ((None, "age_over_18"), ("police.pem", "portrait")):
            if file:
                clerk.page.get_by_label("Its client certificate").set_input_files(file)
            clerk.press("Show what it gets")
            clerk.sees("if it does not keep them")
            expect(clerk.page.locator(".card > .tags li")).to_have_text([expected])
        clerk.page.get_by_label("Its client certificate").set_input_files("stranger.pem")
        clerk.press("Show what it gets")
        clerk.sees("Stranger, is turned away")
        clerk.look("outlook-failing")

        clerk.go("/console/readers")
        clerk.follow("Withdraw")
        clerk.look("withdraw")
        clerk.confirm()
        clerk.is_told("withdrawn")
        assert "invalid_client" in run(exchange, "-u", f"shop:{secret}")


def test_a_holder_with_a_hostile_id_stays_text(server, clerk):
    holder = HOSTILE + " &id=demo-1#"
    server.put_licence(quote(holder, safe=""), licence(photograph(), family_name=HOSTILE))
    clerk.find(holder)
    clerk.follow("Erase the holder")
    clerk.sees(holder)
    clerk.confirm()
    clerk.is_told("was erased")
    assert [server.admin("GET", document(quote(it, safe="")))[0] for it in (holder, "demo-1")] == [404, 200]


class Keyboard:
    """It only presses keys. What it reaches must be in view, and show that it has the focus."""

    def __init__(self, page):
        self.page = page

    def reach(self, name):
        own_name = """() => { const it = document.activeElement;
            return (it.labels?.[0] ?? it).matches('main, body, div') ? '' : it.ariaLabel ?? (it.labels?.[0] ?? it).textContent }"""
        for _ in range(250):
            if self.page.evaluate(own_name).startswith(name):
                expect(self.page.locator(":focus")).to_be_in_viewport()
                assert self.page.evaluate("getComputedStyle(document.activeElement).outlineStyle") != "none"
                return
            self.page.keyboard.press("Tab")
        pytest.fail(f"Tab does not reach {name}")

    def type(self, name, text):
        self.reach(name)
        self.page.keyboard.type(text)

    def choose_file(self, name, file):
        self.reach(name)
        with self.page.expect_file_chooser() as chooser:
            self.page.keyboard.press("Space")
        chooser.value.set_files(file)

    def enter(self, *names):
        for name in names:
            self.reach(name)
            with self.page.expect_navigation():
                self.page.keyboard.press("Enter")

    def confirm(self, button="Yes,", box="I understand"):
        self.type(box, " ")
        self.enter(button)


def test_every_job_can_be_done_by_keyboard_on_a_narrow_screen(server, browser):
    enroll(server)
    Clerk(browser, server.admin_url).with_key(server.admin_key)
    clerk = Clerk(browser, server.admin_url)
    clerk.page.set_viewport_size({"width": 360, "height": 640})
    clerk.go("/")
    keys = Keyboard(clerk.page)
    keys.type("Admin key", server.admin_key)
    keys.enter("Sign in")
    keys.type("Find a holder", "SPECIMEN-0001")
    keys.enter("Find a holder", "Offer to a wallet", "Make the offer")
    clerk.is_told("offer was made")
    for deed, done in (("Cancel…", "cancelled"), ("Cut off", "cut off"), ("Turn retrieval off", "turned off")):
        keys.enter(deed)
        keys.confirm()
        clerk.is_told(done)
    keys.enter("Suspend")
    keys.type("Reason", "By order")
    keys.type("Last day", "01022090")
    keys.confirm()
    clerk.sees("2090")
    keys.enter("Resume", "Yes, resume", "Correct")
    keys.type("Resident city", "Keytown")
    keys.enter("Resident city", "Save")
    clerk.sees("was corrected", "Keytown")
    keys.enter("Save the subject access report")
    keys.reach("Save the report")
    with clerk.page.expect_download():
        clerk.page.keyboard.press("Enter")
    keys.enter("Go back", "Erase the holder")
    keys.confirm()

    keys.enter("Add a record")
    typed = {"Holder id": "k", "Family name": "K", "Birth date": "01011990", "Issue date": "01012024"}
    typed |= {"Expiry date": "01012090", "Issuing country": "ZZ", "Issuing authority": "K", "Document number": "K"}
    for name, text in typed.items():
        keys.type(name, text)
    Path("face.jpg").write_bytes(photograph())
    keys.choose_file("A file for portrait", "face.jpg")
    keys.enter("Add to driving")
    keys.type("Vehicle category", "B")
    keys.enter("Vehicle category", "Save")
    clerk.is_told("was added")

    keys.enter("Import")
    keys.choose_file("Sheet or zip", write_sheet("sheet.csv", [row("one", Remark="x")]))
    keys.enter("Upload and check")
    clerk.await_run()
    keys.type("Remark", "Leave")
    keys.enter("Check again")
    clerk.await_run()
    keys.confirm("Load", "I have read")
    clerk.await_run()
    clerk.sees("The file is loaded")

    keys.enter("Readers", "Register a client")
    keys.type("Client id", "shop")
    keys.type("Redirect", "https://shop.example/")
    keys.enter("Register the client", "Withdraw")
    keys.confirm()
    keys.enter("Keys")
    keys.type("Name", "Second")
    keys.type("audit", " ")
    keys.enter("Make the key", "Revoke… Second")
    keys.confirm()
    keys.enter("Sessions", "End…")
    keys.confirm()
    clerk.is_told("1 session was ended")
    keys.enter("Audit")
    keys.type("Who", "demo")
    keys.enter("Who", "Sign out")
    clerk.sees("You are signed out")
