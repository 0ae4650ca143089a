"""The nightly job: a mainframe's extract, night after night, and what readers and wallets then see."""

import csv
import hashlib
import json
import random
import signal
from dataclasses import dataclass, field
from pathlib import Path

import mdocs
from extracts import CONSTANTS, HEADER, load_sheet, row, stored, write_csv
from records import full_record
from support import enroll, photograph, run, run_json, run_manual, start, wait_until, with_clock

from harness.server import MDL, NAMESPACE, Server, from_base64url

MAPPING = """format = 2
[layout]
columns = [
  { name = "holder", width = 8 }, { name = "document_number", width = 10 }, { name = "family_name", width = 12 },
  { name = "driving_privileges", width = 3 }, { name = "status", width = 3 }, { name = "status_until", width = 8 },
]
[trailer]
pattern = 'TRL([0-9]{9})'
[set]
given_name = "Fictional"
birth_date = "1990-12-31"
portrait = "/9j/4AAD/9k="
[codes]
status = { VAL = "active", SUS = "suspended", REV = "revoked" }
driving_privileges = { A = "A", B = "B", C = "C" }
"""
WITH_PHONES = ["h0", "h1", "h2", "h3", "h4", "h5"]


@dataclass
class Line:
    categories: str = "AB"
    status: str = "VAL"
    until: str = ""


@dataclass
class Licence:
    categories: str
    status: str = "active"
    is_by_clerk: bool = False
    # Rises whenever its copies should die.
    edition: int = 0


@dataclass
class Model:
    licences: dict = field(default_factory=dict)

    def sync(self, lines):
        for holder, line in lines.items():
            licence = self.licences.setdefault(holder, Licence(line.categories))
            licence.edition += licence.categories != line.categories
            licence.categories = line.categories
        for holder, licence in self.licences.items():
            line = lines.get(holder, Line(status="SUS"))
            is_over = line.until and line.until < "2020"
            wanted = {"VAL": "active", "SUS": "active" if is_over else "suspended", "REV": "revoked"}[line.status]
            if wanted == "revoked" or not licence.is_by_clerk:
                self.set_status(holder, wanted, is_by_clerk=False)

    def set_status(self, holder, status, is_by_clerk):
        licence = self.licences[holder]
        if licence.status != "revoked":
            licence.edition += status != "active"
            licence.status, licence.is_by_clerk = status, is_by_clerk and status == "suspended"

    def shown(self, holder):
        licence = self.licences[holder]
        return licence.categories if licence.status == "active" else None


def write_extract(lines):
    text = "".join(
        f"{holder:8}N-{holder:8}{'Spécimen':12}{line.categories:3}{line.status:3}{line.until:8}\r\n"
        for holder, line in lines.items()
    )
    Path("tonight.txt").write_bytes(f"{text}TRL{len(lines):09}\r\n".encode("windows-1252"))


def categories(elements):
    return "".join(each["vehicle_category_code"] for each in elements["driving_privileges"])


class Town:
    """A server, the phones of a few of its holders, and every copy that those ever had."""

    def __init__(self, server, model):
        self.server, self.model, self.phones, self.copies = server, model, [], {}

    def give_phone(self, holder):
        enroll(self.server, holder=holder, wallet=holder)
        run("mdoc-client holder fetch --count 2 --wallet", holder)
        self.phones.append(holder)

    def clerk_sets(self, holder, status):
        assert self.server.admin("PUT", f"/v1/holders/{holder}/documents/{MDL}/status", {"status": status})[0] == 200
        self.model.set_status(holder, status, is_by_clerk=True)

    def by_retrieval(self, holder):
        answer = self.server.retrieve(self.server.token(holder), "driving_privileges")[1]
        if "documents" in answer:
            return categories(json.loads(from_base64url(answer["documents"][0].split(".")[1]))["namespaces"][NAMESPACE])

    def on_phone(self, holder):
        run("mdoc-client holder status --wallet", holder)
        shown = []
        for file in Path(holder, "mdocs").glob("*.mdoc"):
            mso, namespaces = mdocs.verify(file.read_bytes(), self.server.root)
            current = (holder, self.model.licences[holder].edition)
            assert self.copies.setdefault(mdocs.status_entry(mso), current) == current, "a dead copy is still there"
            shown.append(categories(namespaces[NAMESPACE]))
        return shown

    def check(self):
        listed = self.server.admin("GET", f"/v1/documents/{MDL}?limit=200")[1]["documents"]
        assert {each["holder"]: each["status"] for each in listed} == {
            holder: licence.status for holder, licence in self.model.licences.items()
        }
        for holder in self.model.licences:
            assert self.by_retrieval(holder) == self.model.shown(holder), holder
        for holder in self.phones:
            assert self.on_phone(holder) == [shown for shown in [self.model.shown(holder)] * 2 if shown], holder
        dead = {
            entry for entry, (holder, edition) in self.copies.items() if edition < self.model.licences[holder].edition
        }
        wait_until(lambda: mdocs.revoked_among(self.copies) == dead)


def test_a_week_of_nightly_files(database):
    Path("extract.toml").write_text(MAPPING)
    chance, model = random.Random(7), Model()
    lines = {f"h{number}": Line() for number in range(40)}
    with Server.demo(Path("demo"), *database) as server:
        for number in (1, 2, 3):
            server.admin("DELETE", f"/v1/holders/demo-{number}")
        town = Town(server, model)
        job = f"mdoc-server import tonight.txt --config {server.config} {CONSTANTS} --mapping extract.toml --sync --missing suspend"

        def night(clock=""):
            for holder in chance.sample(sorted(set(lines) - set(WITH_PHONES)), 3):
                lines[holder] = Line(chance.choice(["A", "B", "BC"]), chance.choice(["VAL", "VAL", "SUS"]))
            write_extract(lines)
            outcome = run_json(clock + job)
            model.sync(lines)
            town.check()
            return outcome

        # Monday: the first load.
        assert night()["new"] == 40
        for holder in WITH_PHONES:
            town.give_phone(holder)
        town.check()

        # Tuesday: a category is withdrawn, a driver is suspended, and one is gone.
        lines |= {"h0": Line("B"), "h1": Line(status="SUS", until="20990101"), "h40": Line()}
        gone = lines.pop("h2")
        assert night()["missing"] == 1

        # Wednesday: a clerk suspends someone, and the file knows nothing of it.
        town.clerk_sets("h3", "suspended")
        lines |= {"h3": Line("ABC"), "h4": Line(status="REV")}
        assert [each["holder"] for each in night()["status_differences"]] == ["h3"]

        # Thursday: the transfer breaks off. Then the mainframe itself stops early, and writes a true trailer.
        write_extract({**lines, "h0": Line("A")})
        Path("tonight.txt").write_bytes(Path("tonight.txt").read_bytes()[: 46 * 35])
        assert "cut short" in run(job, code=2)
        write_extract(dict(list(lines.items())[:20]) | {"h0": Line("A")})
        assert "Refused, nothing written" in run(job, code=1)
        town.check()

        # Friday: the job is killed while it writes.
        everything = {holder: Line("C", "REV") for holder in lines} | {f"n{number}": Line() for number in range(15_000)}
        write_extract(everything)
        with start(f"{job} --max-affected 100%") as syncing:
            wait_until(lambda: server.query("SELECT count(*) FROM documents") > 4000)
            syncing.kill()
            assert syncing.wait() == -signal.SIGKILL
        town.check()

        # Saturday, when the dead job's lease has run out: a suspension has ended, and the lost driver is back.
        lines |= {"h1": Line(status="SUS", until="20190101"), "h2": gone, "h4": Line()}
        assert night(clock=with_clock("+20"))["resumed"] >= 2

        # Sunday: the clerk lifts the suspension.
        town.clerk_sets("h3", "active")
        night()
        again = run_json(job)
        assert [again[count] for count in ("new", "changed", "suspended", "resumed", "revoked")] == [0] * 5
        town.check()
        assert [model.shown(holder) for holder in town.phones] == ["B", "AB", "AB", "ABC", None, "AB"]
        assert run_json(f"mdoc-server audit verify --config {server.config}")["ok"]


def write_statuses(statuses):
    rows = [[*row(holder), status] for holder, status in statuses.items()]
    write_csv("in.csv", *rows, header=[*HEADER, "status"])


def test_statuses_are_applied_by_a_sync_and_a_plain_import_says_that_they_are_not(database):
    server = Server.demo(Path("demo"), *database)
    write_statuses({str(number): "active" for number in range(200)})
    load_sheet(server, "in.csv", "--sync")
    write_statuses(
        {str(number): ["suspended", "revoked", "active"][(number > 48) + (number > 49)] for number in range(170)}
    )
    command = f"mdoc-server import in.csv --config {server.config} {CONSTANTS}"
    last_line = run(command).splitlines()[-1]
    assert all(
        words in last_line for words in ("50 statuses in the file are NOT applied", "lacks 33 holders", "--sync")
    )

    assert "--max-affected 80" in run(command, "--sync", code=1)
    tried = run_json(command, "--sync", "--max-affected", "40%", "--dry-run", "--report", "tried.csv")
    done = run_json(command, "--sync", "--max-affected", "40%", "--report", "done.csv")
    assert [done[count] for count in ("suspended", "resumed", "revoked", "missing")] == [49, 0, 1, 33]
    assert tried == {**done, "written": False} and Path("tried.csv").read_text() == Path("done.csv").read_text()
    entry = run_json(f"mdoc-server audit list --config {server.config} --action import")["entries"][-1]
    assert (entry["about"]["sha256"], entry["about"]["suspended"]) == (
        hashlib.sha256(Path("in.csv").read_bytes()).hexdigest(),
        49,
    )


def test_the_report_names_an_erased_holder_who_is_back_and_a_shared_number_is_warned_of(database):
    with Server.demo(Path("demo"), *database) as server:
        write_csv("in.csv", row("erased", number="1"), row("renamed", number="2"))
        load_sheet(server, "in.csv", "--sync")
        server.admin("DELETE", "/v1/holders/erased")
        write_csv("in.csv", row("erased", number="1"), row("renamed", name="Placeholder", number="1"))
        (warning,) = load_sheet(server, "in.csv", "--sync", "--report", "report.csv")["warnings"]
    assert all(holder in warning["rule"] for holder in ("erased", "renamed"))
    with open("report.csv", encoding="utf-8-sig") as report:
        changes = {line["holder"]: (line["changes"], set(line["elements"].split())) for line in csv.DictReader(report)}
    assert changes["erased"] == ("new", set())
    assert changes["renamed"] == ("changed", {"family_name", "document_number"})


def test_a_bad_row_makes_nobody_missing_even_if_its_holder_is_garbled(server):
    write_csv("in.csv", row("1"), row("2"), row("3"))
    load_sheet(server, "in.csv", "--sync")
    options = ["--sync", "--missing", "revoke", "--rejects", "bad.csv", "--force"]
    for garbled in ("", "20", "3"):
        write_csv("in.csv", row("1", name=f"Name{garbled}"), row(garbled, "never"), row("3"))
        outcome = load_sheet(server, "in.csv", *options, code=1)
        assert (outcome["changed"], outcome["revoked"], bool(outcome["missing_kept_for_row"])) == (1, 0, True), garbled
    write_csv("in.csv", row("1"), row("2", "never"), row("3"))
    assert load_sheet(server, "in.csv", *options, code=1)["revoked"] == 3, "the demo's own holders"
    assert server.admin("GET", f"/v1/holders/2/documents/{MDL}/status")[1] == {"status": "active"}


def test_what_may_leave_a_driver_on_the_road_is_said(server):
    header = [*HEADER, "status", "status_until", "eye colour"]
    others = [str(number) for number in range(4, 15)]
    write_csv("in.csv", *([*row(holder), "active", "", "blue"] for holder in ["1", "2", "3", *others]), header=header)
    load_sheet(server, "in.csv", "--sync")
    rows = [
        [*row("1", "never"), "revoked", "", "blue"],
        [*row("2"), "suspended", "1927-01-15", "blue"],
        [*row("3"), "", "2099-01-01", "blue"],
    ]
    write_csv("in.csv", *rows, *([*row(holder), "active", "", ""] for holder in others), header=header)
    command = f"mdoc-server import --config {server.config} {CONSTANTS}"
    said = run(command, "in.csv", "--sync", "--rejects", "bad.csv", "--report", "report.csv", code=1)
    expected = [
        "stays active, though the file says revoked",
        "counts as active",
        "but no status",
        "eye_colour changes in 11",
    ]
    assert [words for words in expected if words not in said] == []
    assert "1,2,rejected status-not-applied,active" in Path("report.csv").read_text()
    Path("bad.csv").write_text(Path("bad.csv").read_text().replace(",never,", ",1990-12-31,"))
    assert "in the whole file" in run(command, "bad.csv").splitlines()[-1]


def test_a_file_with_no_good_row_says_what_is_wrong_and_applies_nothing(server):
    write_csv("in.csv", row("1", "never"))
    for options in (["--dry-run"], ["--rejects", "bad.csv", "--max-affected", "100%", "--missing", "revoke"]):
        outcome = load_sheet(server, "in.csv", "--sync", *options, code=1)
        assert (outcome["errors"][0]["value"], outcome["written"], outcome["revoked"]) == ("never", False, 0)
    write_csv("in.csv")
    assert "has no rows" in load_sheet(server, "in.csv", "--sync", code=1)["error"]


def test_aamvas_privileges_come_from_columns_of_codes(server):
    aamva = f"{NAMESPACE}.aamva"
    others = {
        name: value
        for name, value in full_record(MDL)[aamva].items()
        if name.endswith(("truncation", "sex", "compliance"))
    }
    Path("state.toml").write_text("""format = 2
        map = { class = "domestic_vehicle_class", restr = "domestic_vehicle_restrictions", endor = "domestic_vehicle_endorsements" }
        units = { height = "feet-inches" }
        [codes]
        eye_colour = { BRO = "brown" }
        domestic_vehicle_class = { C = "Car", M = "Motorcycle" }
        domestic_vehicle_restrictions = { B = "Corrective lenses", NONE = "" }
        domestic_vehicle_endorsements = { P = "Passengers", T = "Trailers" }""")
    header = [*HEADER, "class", "restr", "endor", "eye colour", "height", *(f"{aamva}:{name}" for name in others)]

    def line(holder, *cells):
        return [*row(holder), *cells, "BRO", "5-11", *others.values()]

    write_csv("in.csv", line("1", "CM", "NONE", ""), line("2", "C", "B", "PT"), line("3", "X", "", ""), header=header)
    (error,) = load_sheet(server, "in.csv", "--mapping", "state.toml", "--rejects", "bad.csv", code=1)["errors"]
    assert "[codes.domestic_vehicle_class]" in error["rule"]
    assert [stored(server, "1")[name] for name in ("eye_colour", "height")] == ["brown", 180]

    def privileges(holder):
        return server.admin("GET", f"/v1/holders/{holder}/documents/{MDL}")[1]["namespaces"][aamva][
            "domestic_driving_privileges"
        ]

    def coded(kind, code, description):
        return {f"domestic_vehicle_{kind}_code": code, f"domestic_vehicle_{kind}_description": description}

    car = {"domestic_vehicle_class": coded("class", "C", "Car")}
    assert privileges("1") == [car, {"domestic_vehicle_class": coded("class", "M", "Motorcycle")}]
    restrictions = [coded("restriction", "B", "Corrective lenses")]
    endorsements = [coded("endorsement", "P", "Passengers"), coded("endorsement", "T", "Trailers")]
    assert privileges("2") == [
        {**car, "domestic_vehicle_restrictions": restrictions, "domestic_vehicle_endorsements": endorsements}
    ]


def test_the_manual_runs_the_nightly_job():
    Server.demo(Path("mdoc-demo"))
    Path("faces").mkdir()
    for name in ("1001.jpg", "1002.jpg", "1003.jpg"):
        Path("faces", name).write_bytes(photograph())
    printed = run_manual("docs/sync.md")
    assert "Loaded: 3 new" in printed and "Dry run, nothing written: 0 new, 1 changed" in printed
    assert "1001,1,changed,active,driving_privileges,0" in printed and "1002,2,suspended,suspended,,0" in printed
    assert "may be cut short" in printed
