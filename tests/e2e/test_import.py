"""Registers go in and out by the built command, as other programs write and read them."""

import csv
import datetime
import io
import json
import signal
import sqlite3
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from extracts import HEADER, load, load_sheet, row, stored, write_csv
from PIL import Image
from records import full_record
from support import code_for, mode, photograph, run, run_json, run_manual, start, wait_until

from harness.ports import free_port
from harness.server import MDL, Server, from_base64url, licence


def register(server, doctype=MDL):
    return sorted(server.admin("GET", f"/v1/documents/{doctype}")[1]["documents"], key=lambda each: each["holder"])


def test_a_full_record_of_each_type_comes_back_by_both_methods_and_from_every_export(database):
    types = [each["doctype"] for each in run_json("mdoc-server types")["types"]]
    assert len(types) == 6
    server, other = Server.demo(Path("demo"), *database), Server.demo(Path("other"))
    server.settings["RETRIEVAL__DOCTYPES"] = json.dumps(types)
    with server:
        for doctype in types:
            record = full_record(doctype)
            Path("in.json").write_text(json.dumps([{"holder": " =1+1", "namespaces": record}]))
            assert load(server, "in.json", "--doctype", doctype)["new"] == 1
            wanted = [f"{namespace}:{name}" for namespace, elements in record.items() for name in elements]
            for method in ("webapi", "oidc"):
                code = code_for(server, server.token("%20%3D1%2B1"))
                options = f"--trust {server.root} --doctype {doctype} --method {method} --element"
                got = run_json(f"mdoc-client retrieve {code} {options}", *wanted)["documents"][0]["namespaces"]
                for elements, sent in zip(sorted(got.items()), sorted(record.items()), strict=True):
                    assert abs(elements[1].get("age_in_years", 0) - sent[1].get("age_in_years", 0)) <= 1
                    assert {**elements[1], "age_in_years": 0} == {**sent[1], "age_in_years": 0}, (doctype, method)
            server.admin("PUT", f"/v1/holders/%20%3D1%2B1/documents/{doctype}/status", {"status": "revoked"})
            for form in ("csv", "tsv", "json", "jsonl"):
                run(f"mdoc-server export --config {server.config} --doctype {doctype} --out out.{form} --force")
                again = load(server, f"out.{form}", "--doctype", doctype)
                assert (again["new"], again["changed"], again["status_differences"]) == (0, 0, []), (doctype, form)
            assert mode("out.csv") == 0o600
            cells = [cell for line in csv.reader(Path("out.csv").read_text("utf-8-sig").splitlines()) for cell in line]
            assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
            load(other, "out.csv", "--doctype", doctype)
            with other:
                assert register(other, doctype) == register(server, doctype)
                assert register(other, doctype)[0]["status"] == "revoked"


def test_the_pid_is_not_retrievable_unless_the_operator_says_so(server):
    pid = "eu.europa.ec.eudi.pid.1"
    assert server.admin("PUT", f"/v1/holders/eu/documents/{pid}", {"namespaces": full_record(pid)})[0] == 201
    command = f"mdoc-client retrieve {code_for(server, server.token('eu'))} --trust {server.root} --doctype {pid}"
    assert "Not returned" in run(command, "--element", "family_name", code=1)


def test_one_bad_row_stops_all_unless_it_is_set_aside(server):
    rows = [
        row("1", "01/02/1990"),
        row("2", "02/30/1990", number="1.23E+11"),
        row("3"),
        row("4", "12/31/1990"),
        row("3"),
    ]
    write_csv("in.csv", *rows)
    refused = load_sheet(server, "in.csv", code=1)
    places = [(error["row"], error["column"], error["value"]) for error in refused["errors"]]
    assert places == [
        (3, "BIRTH_DATE", "02/30/1990"),
        (3, "document number", "1.23E+11"),
        (4, "holder", "3"),
        (6, "holder", "3"),
    ]
    assert not refused["written"]
    assert load_sheet(server, "in.csv", "--dry-run", code=1)["new"] == 2
    assert stored(server, "1") is None

    assert load_sheet(server, "in.csv", "--rejects", "bad.csv", "--save-mapping", "map.toml", code=1)["new"] == 2
    assert stored(server, "1")["birth_date"] == "1990-01-02"
    mended = (
        Path("bad.csv")
        .read_text("utf-8")
        .replace(",02/30/1990,", ",02/20/1990,")
        .replace(",1.23E+11,", ",123456789012,")
    )
    Path("bad.csv").write_text(mended.replace(",3,", ",5,", 1), "utf-8")
    assert load(server, "bad.csv", "--mapping", "map.toml")["new"] == 3
    assert load(server, "bad.csv", "--mapping", "map.toml")["unchanged"] == 3


def test_what_is_ambiguous_stops_the_import_and_names_the_flag(server):
    write_csv("in.csv", row("1", "01/02/90"))
    assert "--two-digit-years" in load_sheet(server, "in.csv", code=2)["error"]
    assert "--date-order" in load_sheet(server, "in.csv", "--two-digit-years", "1940", code=2)["error"]
    load_sheet(server, "in.csv", "--two-digit-years", "1940", "--date-order", "dmy")
    assert stored(server, "1")["birth_date"] == "1990-02-01"

    write_csv("in.csv", [*row("1"), "x"], header=["id", "Surname", *HEADER[2:], "Remarks"])
    assert "did you mean family_name" in load_sheet(server, "in.csv", code=2)["error"]
    flags = ["--map", "ID=holder", "--map", "Surname=family_name", "--ignore", "Remarks"]
    assert load_sheet(server, "in.csv", *flags)["changed"] == 1


@pytest.mark.parametrize("program", ["openpyxl", "xlsxwriter", "xlsxwriter 1904"])
def test_a_workbook_is_read_as_its_author_sees_it(server, program):
    Image.new("RGBA", (60, 80), (200, 0, 0, 0)).save("clear.png")
    cells = [1001, " Müller ", "Zoe\u0308", datetime.date(1990, 12, 31), 42, "clear.png", "B", True]
    if program == "openpyxl":
        book = openpyxl.Workbook()
        book.active.append(["Read me first"])
        sheet = book.create_sheet("Licences")
        for line in (["Licences of 2026"], [], [*HEADER, "Age over 18"], cells):
            sheet.append(line)
        sheet["E4"].number_format = "000000"
        book.save("in.xlsx")
    else:
        with xlsxwriter.Workbook(
            "in.xlsx", {"date_1904": "1904" in program, "default_date_format": "mm/dd/yy"}
        ) as book:
            sheet = book.add_worksheet()
            sheet.write_row(2, 1, [*HEADER, "Age over 18", "birth place"])
            sheet.write_row(4, 1, cells)
            sheet.write(4, 5, 42, book.add_format({"num_format": "000000"}))
            sheet.write_formula(4, 9, '=" "', value=" ")
    assert load_sheet(server, "in.xlsx")["new"] == 1
    got = stored(server, "1001")
    names = ["family_name", "given_name", "birth_date", "document_number", "age_over_18"]
    assert [got[name] for name in names] == ["Müller", "Zoë", "1990-12-31", "000042", True]
    portrait = Image.open(io.BytesIO(from_base64url(got["portrait"])))
    assert (portrait.format, portrait.size, portrait.getpixel((5, 5))) == ("JPEG", (60, 80), (255, 255, 255))


def test_what_a_workbook_has_lost_is_an_error(server):
    book = openpyxl.Workbook()
    numbers = [123456789012345678, datetime.date(2026, 3, 4), "=A2", "#N/A"]
    for line in (HEADER, *(row(str(holder), number=number) for holder, number in enumerate(numbers))):
        book.active.append(line)
    book.save("in.xlsx")
    errors = load_sheet(server, "in.xlsx", code=1)["errors"]
    assert [(error["row"], error["column"]) for error in errors] == [
        (number, "document number") for number in (2, 3, 4, 5)
    ]
    assert "never computed" in errors[2]["value"]

    with zipfile.ZipFile("in.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(70 << 20))
    assert "inflates" in load_sheet(server, "in.xlsx", code=2)["error"]


def test_a_killed_import_leaves_the_register_as_it_was(server):
    before, elements = register(server), licence(b"\xff\xd8\xff\xe0\xff\xd9")
    holders = ["demo-1", "demo-2", *range(20_000)]
    Path("in.jsonl").write_text("".join(json.dumps({"holder": holder, **elements}) + "\n" for holder in holders))
    database = sqlite3.connect(server.folder / "mdoc.db", isolation_level=None)

    def rows(table):
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]

    with start(f"mdoc-server import in.jsonl --config {server.config}") as importing:
        wait_until(lambda: rows("documents") > 1000)
        assert server.retrieve(server.token())[0] == 200
        importing.kill()
        assert importing.wait() == -signal.SIGKILL
    assert register(server) == before

    # In place of waiting for the lease to run out, and for the job's next round.
    server.stop()
    database.execute("UPDATE import_state SET alive_until = 0")
    with server:
        wait_until(lambda: rows("import_batches") == 0)
        assert [rows(table) for table in ("holders", "documents", "large_values")] == [3, 3, 3]
        assert register(server) == before


def test_the_manual_defines_a_type_and_retrieves_it():
    printed = run_manual("docs/document-types.md", {"8443": str(free_port())})
    assert "Verified com.example.fishing.1" in printed
    assert '["trout","pike"]' in printed


def test_the_manual_loads_a_sheet():
    Server.demo(Path("mdoc-demo"))
    Path("faces").mkdir()
    for name in ("1001.jpg", "1002.jpg"):
        Path("faces", name).write_bytes(photograph())
    printed = run_manual("docs/import.md")
    assert "Loaded: 2 new" in printed
    assert "0 new, 0 changed, 5 unchanged" in printed


def test_merged_cells_are_refused_rather_than_read_as_empty(server):
    book = openpyxl.Workbook()
    for cells in (HEADER, row("one"), row("two")):
        book.active.append(cells)
    book.active.merge_cells("B2:B3")
    book.save("merged.xlsx")
    assert "rows 2 to 3 have merged cells" in load_sheet(server, "merged.xlsx", code=2)["error"]
