"""What the console's tests share: a clerk at a browser, a clerk without one, and the staff's OpenID provider."""

import csv
import io
import json
import os
import zipfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode, urljoin

import lxml.html
import requests
from issuers import configure, hear, script
from playwright.sync_api import expect
from support import photograph, run

from harness.server import MDL, ROOT, licence

AXE = (ROOT / "tests/node/node_modules/axe-core/axe.min.js").read_text()
RULES = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa", "best-practice"]
HOSTILE = "<script>alert(1)</script>"
ROLES = ["help-desk", "registrar", "auditor", "administrator"]
STAFF = {
    **{
        role: {
            "name": f"Fictional {role.title()}",
            "email": f"{role}@example.com",
            "groups": [f"our-{role}", "canteen"],
        }
        for role in ROLES
    },
    "nobody": {"name": "Fictional Visitor", "groups": ["canteen"]},
}
# Whatever of these is in view must lie within the window.
OUT_OF_VIEW = """[...document.querySelectorAll('main :is(a, button, input, select, textarea, p, li, td, img)')]
    .filter((it) => it.checkVisibility() && !it.closest('.unseen'))
    .filter((it) => it.getBoundingClientRect().right > innerWidth || it.getBoundingClientRect().left < 0)
    .map((it) => it.outerHTML.slice(0, 200))"""


def document(holder, doctype=MDL):
    return f"/v1/holders/{holder}/documents/{doctype}"


def address(page, **query):
    return f"/console/{page}?{urlencode(query)}"


class Clerk:
    """Someone at Chromium. Anything that a page's policy blocks, and any dialog, is a complaint."""

    def __init__(self, browser, url):
        self.url, self.complaints = url, []
        self.context = browser.new_context(viewport={"width": 1200, "height": 800}, ignore_https_errors=True)
        self.page = self.context.new_page()
        self.page.on("console", lambda it: "Failed to load resource" in it.text or self.complaints.append(it.text))
        self.page.on("pageerror", self.complaints.append)
        self.page.on("dialog", self.complaints.append)
        self.main = self.page.get_by_role("main")

    def with_key(self, key):
        if self.page.url == "about:blank":
            self.go("/")
        self.page.get_by_label("Admin key").fill(key)
        self.press("Sign in")
        return self

    def as_person(self, login):
        if self.page.url == "about:blank":
            self.go("/")
        self.follow("Use another account")
        self.page.get_by_label("Login").fill(login)
        self.press("Sign in")
        return self

    def go(self, path):
        return self.page.goto(self.url + path)

    def open(self, holder):
        self.go(address("holders", id=holder))

    def follow(self, name, within=None):
        with self.page.expect_navigation():
            (within or self.page).get_by_role("link", name=name).first.click()

    def press(self, name):
        with self.page.expect_navigation():
            self.page.get_by_role("button", name=name).last.click()

    def fill(self, **fields):
        for label, value in fields.items():
            self.page.get_by_label(label.replace("_", " ")).first.fill(value)

    def confirm(self, name="Yes,"):
        self.page.get_by_label("understand").check()
        self.press(name)

    def find(self, text):
        self.page.get_by_role("searchbox").fill(text)
        self.press("Find")

    def upload(self, file, purpose=None, seconds=60):
        self.go("/console/import")
        self.page.get_by_label("Sheet or zip").set_input_files(file)
        if purpose:
            self.page.get_by_label(purpose).check()
        self.press("Upload and check")
        self.await_run(seconds)

    def await_run(self, seconds=60):
        expect(self.page.locator(".verdict")).to_be_visible(timeout=seconds * 1000)
        self.page.wait_for_load_state()

    def check_again(self):
        self.press("Check again")
        self.await_run()

    def load(self):
        self.confirm("Load")
        self.await_run()

    def figures(self):
        pairs = self.page.locator(".figures div").all_inner_texts()
        return {name: int(figure.replace(",", "")) for name, figure in (pair.split("\n") for pair in pairs)}

    def download(self, name, role="link"):
        with self.page.expect_download() as download:
            self.page.get_by_role(role, name=name).click()
        return Path(download.value.path()).read_bytes()

    def sees(self, *texts):
        for text in texts:
            expect(self.main).to_contain_text(text)

    def sees_no(self, text):
        expect(self.main).not_to_contain_text(text)

    def is_told(self, text, role="status"):
        expect(self.page.locator(f".message[role={role}]")).to_contain_text(text)

    def look(self, name):
        """Has axe-core judge the page, wide and light and then narrow and dark, and leaves screenshots.

        With MDOC_SCREENSHOTS, it tries all four, and leaves them in that folder.
        """
        folder = os.environ.get("MDOC_SCREENSHOTS")
        views = [(360, "dark"), *([(360, "light"), (1200, "dark")] if folder else []), (1200, "light")]
        self.page.evaluate(AXE)
        for width, scheme in views:
            self.page.set_viewport_size({"width": width, "height": 800})
            self.page.emulate_media(color_scheme=scheme)
            self.page.screenshot(path=Path(folder or ".", f"{name}-{width}-{scheme}.png"), full_page=True)
            judged = self.page.evaluate("(rules) => axe.run({runOnly: rules, resultTypes: ['violations']})", RULES)
            violations = [
                (it["id"], it["nodes"][0]["html"], it["nodes"][0]["failureSummary"]) for it in judged["violations"]
            ]
            assert violations == [], (name, width)
            assert self.page.evaluate("document.documentElement.scrollWidth") == width, name
            assert self.page.evaluate(OUT_OF_VIEW) == [], (name, width)


class Poster:
    """Someone who reads the pages' forms and sends them, as often as a test likes."""

    def __init__(self, url):
        self.url, self.http = url, requests.Session()
        self.http.trust_env = False

    def with_key(self, key):
        assert self.http.post(f"{self.url}/console/sign-in", {"key": key}).status_code == 200
        return self

    def as_person(self, login):
        at_provider = self.http.get(f"{self.url}/console/sign-in/oidc")
        assert "Sign out" in self.http.post(at_provider.url, {"login": login}).text
        return self

    def get(self, path):
        return self.http.get(urljoin(self.url, path))

    def form(self, path, **changes):
        """The address and the fields of a page's last form, with every required box ticked."""
        answer = self.get(path)
        assert answer.status_code == 200, said(answer)
        return form_in(answer, **changes)

    def send(self, form, **files):
        path, fields = form
        return self.http.post(urljoin(self.url, path), fields, files=files or None)

    def token(self):
        return dict(lxml.html.fromstring(self.get("/").text).forms[-1].form_values())["csrf"]


def form_in(answer, **changes):
    form = lxml.html.fromstring(answer.text).xpath("//main//form[@method='post']")[-1]
    boxes = [(box.name, box.get("value")) for box in form.xpath(".//input[@type='checkbox'][@required]")]
    kept = [(name, value) for name, value in form.form_values() + boxes if name not in changes]
    return form.get("action"), kept + list(changes.items())


def said(answer):
    """A page's messages."""
    messages = lxml.html.fromstring(answer.text).xpath("//*[@role='status' or @role='alert']")
    return " ".join(message.text_content() for message in messages)


@contextmanager
def staff_provider(server, url=None, settings="", accounts=None, in_id_token=False, port=0):
    """Starts oidc-provider, and has the server, which is not running yet, send staff there. Gives its process."""
    url = url or json.loads((server.folder / "demo.json").read_text())["admin_url"]
    client = {"redirectUri": f"{url}/console/sign-in/oidc/callback", "clientId": "console", "clientSecret": "throwaway"}
    given = {"accounts": accounts or STAFF, "claimsInIdToken": in_id_token, "scope": "groups", "port": port}
    with script("sign-in-provider.js", **client, **given) as provider:
        issuer = hear(provider)["issuer"]
        if "[admin.oidc]" not in server.config.read_text():
            (server.folder / "console.secret").write_text("throwaway\n")
            roles = ", ".join(f'"our-{role}" = "{role}"' for role in ROLES)
            configure(
                server,
                f"[admin.oidc]\nissuer = '{issuer}'\nclient_id = 'console'\nclient_secret_file = 'console.secret'\n"
                f"roles = {{ {roles} }}\n{settings}\n",
            )
        yield provider


def row(holder, **changes):
    """One row of a sheet."""
    cells = licence(photograph(), document_number=f"N-{holder}", driving_privileges="B")
    return {"holder": holder, **cells, **changes}


def write_sheet(name, rows):
    with open(name, "w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return name


def write_zip(name, files):
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return name


def read_sheet(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


def fetch_copies(wallet="wallet", count=2):
    run(f"mdoc-client holder fetch --wallet {wallet} --count {count}")
