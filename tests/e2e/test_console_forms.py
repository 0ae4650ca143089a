"""Every form of the console: with each role that may not send it, twice, and from a page that has gone stale."""

import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from urllib.parse import urlsplit

import lxml.html
from consoles import ROLES, Poster, address, document, row, said, staff_provider, write_sheet
from support import photograph, wait_until

from harness.device import Device
from harness.server import MDL, NAMESPACE, ROOT, Server, licence

CONSOLE = ROOT / "server/src/http/console"
DESK, REGISTRAR, ADMINISTRATOR = (
    {"help-desk", "registrar", "administrator"},
    {"registrar", "administrator"},
    {"administrator"},
)
NUMBERS = count()


@dataclass
class Case:
    """A page, in a world that was made for it."""

    path: str
    roles: set
    # The audit entry that it leaves.
    action: str
    # Changes what the page rests on. Without it, the page rests on nothing but its session.
    spoil: Callable | None = None
    typed: dict = field(default_factory=dict)
    files: dict = field(default_factory=dict)


class World:
    """Each method makes the case of one form."""

    def __init__(self, server, chief):
        self.server, self.chief = server, chief

    def holder(self, status=None):
        holder = f"h-{next(NUMBERS)}"
        assert self.server.put_licence(holder, licence(photograph(), document_number=holder)) == 201
        if status:
            self.admin("PUT", f"{document(holder)}/status", {"status": status})
        return holder

    def admin(self, *call):
        status, answer = self.server.admin(*call)
        assert status < 300, answer
        return answer

    def on_document(self, deed, roles, action, holder=None, item="", **typed):
        holder = holder or self.holder()
        change = {"namespaces": {NAMESPACE: {"height": 170}}}
        path = address(f"holders/{deed}", id=holder, doctype=MDL, item=item)
        return Case(path, roles, action, lambda: self.admin("PATCH", document(holder), change), typed)

    def on_holder(self, deed, roles, action):
        holder = self.holder()
        return Case(
            address(f"holders/{deed}", id=holder), roles, action, lambda: self.admin("DELETE", f"/v1/holders/{holder}")
        )

    def suspend(self):
        return self.on_document("suspend", DESK, "document.status", reason="Lost")

    def resume(self):
        return self.on_document("resume", DESK, "document.status", self.holder("suspended"))

    def revoke(self):
        return self.on_document("revoke", REGISTRAR, "document.status", reason="Fraud")

    def revoke_copies(self):
        holder = self.holder()
        self.admin("POST", f"{document(holder)}/claim169", {"status": True, "attributes": ["full_name"]})
        (batch,) = self.admin("GET", f"{document(holder)}/copies")["copies"]
        return self.on_document("revoke-copies", DESK, "copies.revoke", holder, batch["id"])

    def erase_document(self):
        return self.on_document("erase-document", REGISTRAR, "document.erase")

    def erase(self):
        return self.on_document("erase", REGISTRAR, "holder.erase")

    def offer(self):
        return self.on_document("offer", DESK, "device.offer")

    def enrol(self):
        return self.on_holder("enrol", DESK, "device.invite")

    def retrieval_off(self):
        return self.on_holder("retrieval-off", REGISTRAR, "retrieval.switch")

    def retrieval_on(self):
        return self.on_holder("retrieval-on", REGISTRAR, "retrieval.switch")

    def cut_off(self):
        holder = self.holder()
        Device.enroll(self.server, holder)
        (device,) = self.admin("GET", f"/v1/holders/{holder}/devices")["devices"]
        path = address("holders/cut-off", id=holder, item=device["id"])
        return Case(
            path, DESK, "device.revoke", lambda: self.admin("DELETE", f"/v1/holders/{holder}/devices/{device['id']}")
        )

    def cancel_code(self):
        holder = self.holder()
        path = address(
            "holders/cancel-code", id=holder, item=self.admin("POST", f"/v1/holders/{holder}/enrollments")["id"]
        )
        return Case(path, DESK, "enrollment.cancel", lambda: self.admin("DELETE", f"/v1/holders/{holder}/enrollments"))

    def correct(self):
        return self.on_document("correct", REGISTRAR, "document.put", **{"do": "save", f"{NAMESPACE}:weight": "70"})

    def reissue(self):
        return self.on_document(
            "reissue", REGISTRAR, "document.reissue", self.holder("revoked"), do="save", understood="yes"
        )

    def add(self):
        holder = f"h-{next(NUMBERS)}"
        values = licence(photograph(), document_number=holder)
        typed = {f"{NAMESPACE}:{name}": value for name, value in values.items() if name != "driving_privileges"}
        typed |= {"holder": holder, "do": "save"}
        return Case(
            "/console/holders/add", REGISTRAR, "document.put", lambda: self.server.put_licence(holder, values), typed
        )

    def upload(self):
        sheet = Path(write_sheet("sheet.csv", [row(f"h-{next(NUMBERS)}")])).read_bytes()
        return Case("/console/import", REGISTRAR, "register.dry-run", files={"sheet": ("sheet.csv", sheet)})

    def on_upload(self, action, view):
        upload = self.upload()
        page = self.chief.send(self.chief.form(upload.path), **upload.files).url.split("&done")[0]
        self.settle()
        return Case(page + view, REGISTRAR, action, lambda: self.chief.send(self.chief.form(f"{page}&edit=1")))

    def check(self):
        return self.on_upload("register.dry-run", "&edit=1")

    def load(self):
        return self.on_upload("register.import", "")

    def discard(self):
        page = self.load().path.replace("/upload?", "/discard?")
        return Case(page, REGISTRAR, "upload.discard", lambda: self.chief.send(self.chief.form(page)))

    def put_client(self, name):
        self.admin("PUT", f"/v1/clients/{name}", {"redirect_uris": ["https://shop.example/"]})

    def register(self):
        typed = {"id": f"c-{next(NUMBERS)}", "redirects": "https://shop.example/"}
        return Case(
            "/console/readers/register", ADMINISTRATOR, "client.put", lambda: self.put_client(typed["id"]), typed
        )

    def withdraw(self):
        name = f"c-{next(NUMBERS)}"
        self.put_client(name)
        return Case(address("readers/withdraw", id=name), ADMINISTRATOR, "client.delete", lambda: self.put_client(name))

    def make_key(self):
        return Case("/console/keys", ADMINISTRATOR, "key.create", typed={"name": f"k-{next(NUMBERS)}", "scope": "read"})

    def revoke_key(self):
        page = self.link(self.chief.send(self.chief.form("/console/keys", name="Spare", scope="read")), "Revoke… Spare")
        return Case(page, ADMINISTRATOR, "key.revoke", lambda: self.chief.send(self.chief.form(page)))

    def end_session(self):
        other = Poster(self.server.admin_url).with_key(self.server.admin_key)
        page = self.link(self.chief.get("/console/sessions"), "End… the session of demo")
        return Case(
            page, ADMINISTRATOR, "session.end", lambda: other.send(("/console/sign-out", {"csrf": other.token()}))
        )

    def link(self, answer, words):
        return next(it.get("href") for it in lxml.html.fromstring(answer.text).iter("a") if it.text_content() == words)

    def settle(self):
        wait_until(lambda: "Being " not in self.chief.get("/console/import").text)

    def done(self, after):
        """The actions that staff have had carried out since an entry, other than looking."""
        self.settle()
        entries = self.admin("GET", f"/v1/audit?after={after}&actor=person&outcome=done")["entries"]
        is_own = [it for it in entries if it["about"].get("via") != "import"]
        return [
            it["action"]
            for it in is_own
            if it["action"] not in ("holder.read", "register.search", "holder.add", "console.sign-in")
        ]

    def last_entry(self):
        self.settle()
        return self.server.query("SELECT max(number) FROM audit")


FORMS = [
    *(World.suspend, World.resume, World.revoke, World.revoke_copies, World.erase_document, World.erase),
    *(World.offer, World.enrol, World.cut_off, World.cancel_code, World.retrieval_off, World.retrieval_on),
    *(World.add, World.correct, World.reissue, World.upload, World.check, World.load, World.discard),
    *(World.register, World.withdraw, World.make_key, World.revoke_key, World.end_session),
]
# These change nothing, and have a test of their own below.
HARMLESS = {
    "/console/search": set(ROLES),
    "/console/holders/report": set(ROLES),
    "/console/readers/outlook": ADMINISTRATOR,
}


def with_token(form, token):
    path, fields = form
    return path, [(name, token if name == "csrf" else value) for name, value in fields]


def paths_in_the_source():
    routes = re.findall(r'form\(\s*"(.*?)"', (CONSOLE / "mod.rs").read_text())
    variants = re.search(r"enum Deed \{(.*?)\}", (CONSOLE / "holder/deeds.rs").read_text(), re.DOTALL)[1]
    deeds = [re.sub("(?<=.)([A-Z])", r"-\1", name).lower() for name in re.findall(r"\w+", variants)]
    below_holders = {f"/console/holders/{name}" for name in [*deeds, "add", "correct", "reissue"]}
    return {route for route in routes if "{" not in route} - {"/console/sign-in", "/console/sign-out"} | below_holders


def test_every_form_with_each_role_twice_and_from_a_stale_page(database):
    stopped = Server.demo(Path("demo").absolute(), *database)
    with staff_provider(stopped), stopped as server, server.replica() as replica:
        staff = {role: Poster(server.admin_url).as_person(role) for role in ROLES}
        tokens = {role: person.token() for role, person in staff.items()}
        chief = staff["administrator"]
        twin = Poster(replica.admin_url)
        twin.http.cookies = chief.http.cookies
        earlier_token = Poster(server.admin_url).as_person("administrator").token()
        world, tried = World(server, chief), set(HARMLESS)

        for make in FORMS:
            name, case = make.__name__, make(world)
            tried.add(urlsplit(case.path).path)
            form, start = chief.form(case.path, **case.typed), world.last_entry()
            for role in set(ROLES) - case.roles:
                assert staff[role].get(case.path).status_code == 403, (name, role)
                assert staff[role].send(with_token(form, tokens[role]), **case.files).status_code == 403, (name, role)
            assert chief.send(with_token(form, earlier_token), **case.files).status_code == 403, name
            assert Poster(server.admin_url).send(form, **case.files).status_code == 401, name
            assert world.done(start) == [], name

            # At once on two replicas, and then again.
            with ThreadPoolExecutor() as pool:
                sendings = [pool.submit(each.send, form, **case.files) for each in (chief, twin)]
            answers = [*(sending.result() for sending in sendings), chief.send(form, **case.files)]
            assert [it.status_code for it in answers] == [200] * 3, (name, [said(it) for it in answers])
            assert len({it.url.split("/", 3)[3] for it in answers}) == 1, name
            assert all('class="message good" role="status"' in it.text for it in answers), name
            assert world.done(start) == [case.action], name

            stale = make(world)
            if stale.spoil:
                form = chief.form(stale.path, **stale.typed)
                stale.spoil()
                start = world.last_entry()
                answer = chief.send(form, **stale.files)
                assert answer.status_code in (404, 409, 412, 422) and said(answer), (name, said(answer))
                assert world.done(start) == [], name

            # The least of the roles that may send it can.
            own, role = make(world), min(case.roles, key=ROLES.index)
            if "/import/" not in own.path:
                answer = staff[role].send(staff[role].form(own.path, **own.typed), **own.files)
                assert "done=" in answer.url, (name, role, said(answer))

        for path, roles in HARMLESS.items():
            for role, person in staff.items():
                form = (f"{path}?id=demo-1", {"csrf": tokens[role], "text": "demo-1"})
                assert [person.send(form).status_code for _ in range(2)] == [200 if role in roles else 403] * 2, (
                    path,
                    role,
                )
            assert chief.send((f"{path}?id=demo-1", {"csrf": earlier_token})).status_code == 403
        assert tried == paths_in_the_source()
        assert [chief.send(("/console/sign-out", {"csrf": tokens["administrator"]})).status_code for _ in range(2)] == [
            200
        ] * 2


def test_a_role_is_shown_only_links_that_it_may_follow():
    stopped = Server.demo(Path("demo").absolute())
    with staff_provider(stopped), stopped as server:
        Device.enroll(server, "demo-1")
        server.offer()
        server.admin("POST", f"{document('demo-1')}/claim169", {"status": True})
        server.admin("PUT", f"{document('demo-2')}/status", {"status": "suspended"})
        reached = {}
        for role in ROLES:
            person, seen = Poster(server.admin_url).as_person(role), set()
            waiting = ["/", *(address("holders", id=holder) for holder in ("demo-1", "demo-2"))]
            while waiting:
                path = waiting.pop()
                answer = person.get(path)
                assert answer.status_code == 200, (role, path, said(answer))
                seen.add(path)
                links = lxml.html.fromstring(answer.text).xpath("//a/@href | //form[not(@method)]/@action")
                waiting += {it for it in links if it.startswith("/") and "before=" not in it} - seen - set(waiting)
            reached[role] = {urlsplit(path).path.removeprefix("/console/") for path in seen}
        assert reached["auditor"] == {
            "/",
            "holders",
            "holders/history",
            "holders/report",
            "trust",
            "audit",
            "audit/holder",
        }
        assert reached["help-desk"] < reached["registrar"] < reached["administrator"]


def test_a_draft_outlasts_its_session_and_is_nobody_elses():
    stopped = Server.demo(Path("demo").absolute())
    with staff_provider(stopped), stopped as server:
        first, later, other = (
            Poster(server.admin_url).as_person(it) for it in ("registrar", "registrar", "administrator")
        )
        typed = {"do": "review", f"{NAMESPACE}:resident_city": "Drafttown"}
        review = first.send(first.form(address("holders/correct", id="demo-2"), **typed)).url
        assert ["Drafttown" in it.get(review).text for it in (later, other)] == [True, False]
        assert "was corrected" in said(later.send(later.form(review, do="save")))
        assert "Save these changes" not in later.get(review).text


def test_what_cannot_be_undone_needs_its_tick_whatever_the_browser(server):
    chief = Poster(server.admin_url).with_key(server.admin_key)
    world = World(server, chief)
    for make in (
        World.suspend,
        World.erase,
        World.cut_off,
        World.reissue,
        World.load,
        World.discard,
        World.withdraw,
        World.revoke_key,
    ):
        case = make(world)
        answer = chief.send(chief.form(case.path, **(case.typed | {"understood": ""})))
        assert (answer.status_code, "tick the box" in said(answer)) == (422, True), make.__name__
