"""Extracts as other systems write them: each is read rightly, or stops the import with its reason."""

import csv
import gzip
import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter
from extracts import HEADER, load, load_sheet, row, stored, write_csv
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CalculationSettings, NullDate, Table, TableCell, TableRow
from odf.text import P
from PIL import Image
from support import run

from harness.server import MDL, NAMESPACE, PORTRAIT, Server, licence

AAMVA = "org.iso.18013.5.1.aamva"
WINDOW = ["--date-order", "dmy", "--two-digit-years", "1930"]


def places(faults):
    return [(fault["row"], fault["column"], fault["value"]) for fault in faults]


def write_xlsx(file, *rows, header=HEADER):
    book = openpyxl.Workbook()
    for line in (header, *rows):
        book.active.append(line)
    book.save(file)


def write_ods(file, *rows, header=HEADER, first_day="1899-12-30"):
    """A cell is text, a number, or its attributes with the text that it shows. So can a row have attributes."""
    book, sheet = OpenDocumentSpreadsheet(), Table(name="Licences")
    for line in (header, *rows):
        of_row, cells = line if isinstance(line, tuple) else ({}, line)
        sheet.addElement(table_row := TableRow(**of_row))
        for cell in cells:
            kind = {"valuetype": "float", "value": cell} if isinstance(cell, int) else {"valuetype": "string"}
            attributes, shown = cell if isinstance(cell, tuple) else (kind, cell)
            table_row.addElement(table_cell := TableCell(**attributes))
            if shown is not None:
                table_cell.addElement(P(text=str(shown)))
    book.spreadsheet.addElement(settings := CalculationSettings())
    settings.addElement(NullDate(datevalue=first_day))
    book.spreadsheet.addElement(sheet)
    book.save(file)


WRITERS = {"in.csv": write_csv, "in.xlsx": write_xlsx, "in.ods": write_ods}


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize("cell", ["10115", 10115])
def test_five_digits_are_a_serial_number_only_where_no_zero_can_be_lost(server, file, cell):
    WRITERS[file](file, row("1", cell))
    [error] = load_sheet(server, file, *WINDOW, code=1)["errors"]
    assert "1927-09-10" in error["rule"] and "2015-01-01" in error["rule"]

    [warning] = load_sheet(server, file)["warnings"]
    assert places([warning]) == [(2, "BIRTH_DATE", "10115")] and "serial number" in warning["rule"]
    assert stored(server, "1")["birth_date"] == "1927-09-10"

    WRITERS[file](file, row("1", cell), row("2", type(cell)(311290)))
    first = load_sheet(server, file, code=1)["errors"][0]
    assert first["row"] == 2 and "010115" in first["rule"]


@pytest.mark.parametrize("mark", ["NULL", "\\N", "<NULL>"])
@pytest.mark.parametrize("column", ["Holder", "Family name", "document number", "driving privileges"])
def test_a_databases_mark_for_no_value_needs_a_flag(server, mark, column):
    write_csv("in.csv", [mark if name == column else cell for name, cell in zip(HEADER, row("1"), strict=True)])
    refusal = load_sheet(server, "in.csv", code=2)
    assert f"--null '{mark}'" in refusal["error"] and places(refusal["errors"])[0] == (2, column, mark)
    assert refusal["code"] == "usage"
    assert stored(server, "1") is None


def test_null_is_no_value_or_a_surname_as_the_flag_says_and_an_export_needs_no_flag(server):
    write_csv("in.csv", [*row("1", name="NULL"), "\\N"], [*row("2", name="Null"), ""], header=[*HEADER, "birth_place"])
    load_sheet(server, "in.csv", "--null", "\\N", "--not-null", "NULL", "--save-mapping", "map.toml")
    assert Path("map.toml").read_text().startswith("format = 2"), "release 0.1 cannot read it"
    assert (stored(server, "1")["family_name"], stored(server, "2")["family_name"]) == ("NULL", "Null")
    assert "birth_place" not in stored(server, "1")
    assert load(server, "in.csv", "--mapping", "map.toml")["unchanged"] == 2
    [error] = load_sheet(server, "in.csv", "--null", "\\N", "--null", "NULL", code=1)["errors"]
    assert error["value"] == "NULL" and "mandatory" in error["rule"] and 'json:"NULL"' in error["rule"]

    marks = {"family_name": "\\N", "driving_privileges": [{"vehicle_category_code": "NULL"}]}
    assert server.put_licence("NULL", licence(PORTRAIT, **marks)) == 201
    for form in ("csv", "tsv", "json"):
        run(f"mdoc-server export --config {server.config} --out out.{form}")
        again = load(server, f"out.{form}")
        assert (again["new"], again["changed"]) == (0, 0)


@pytest.mark.parametrize("file", WRITERS)
@pytest.mark.parametrize(("order", "cell"), [("mdy", "08141969"), ("dmy", "14081969"), ("mdy", "19690814")])
def test_eight_digits_are_read_in_the_given_order(server, file, order, cell):
    WRITERS[file](file, row("1", cell))
    load_sheet(server, file, "--date-order", order)
    assert stored(server, "1")["birth_date"] == "1969-08-14"


@pytest.mark.parametrize("cell", ["99991231", "2958465"])
def test_the_last_day_of_9999_may_be_packed_or_a_serial_number(server, cell):
    write_csv("in.csv", [*row("1"), cell], header=[*HEADER, "expiry_date"])
    load_sheet(server, "in.csv")
    assert stored(server, "1")["expiry_date"] == "9999-12-31"


@pytest.mark.parametrize(
    ("dates", "blamed"),
    [({"expiry_date": "2023-12-31"}, "expiry_date"), ({"birth_date": "2024-01-02"}, "issue_date")],
)
def test_dates_in_the_wrong_order_are_errors(server, dates, blamed):
    elements, document = licence(PORTRAIT, **dates), f"/v1/holders/demo-1/documents/{MDL}"
    record = {"namespaces": {NAMESPACE: elements}}
    for method, path, body in [
        ("PUT", document, record),
        ("POST", f"{document}/reissue", record),
        ("POST", f"/v1/documents/{MDL}", {"documents": [{"holder": "1", **record}]}),
    ]:
        status, problem = server.admin(method, path, body)
        assert (status, [error["element"] for error in problem["errors"]]) == (422, [blamed])
    Path("in.json").write_text(json.dumps([{"holder": "1", **elements}]))
    assert places(load(server, "in.json", code=1)["errors"]) == [(1, blamed, elements[blamed])]


def test_dates_in_the_wrong_order_are_only_warnings_once_they_are_stored():
    """A schema whose dates have no roles stands in for a release that did not look."""
    server = Server.demo(Path("demo"))
    server.config.write_text(server.config.read_text() + '\n[documents]\nschemas = ["permit.toml"]\n')
    path, dates = "/v1/holders/1/documents/permit", {"from": "2024-01-01", "until": "2020-01-01"}

    def write_schema(start="", end=""):
        elements = f'{{id = "from", type = "date"{start}}}, {{id = "until", type = "date"{end}}}, {{id = "name", type = "text"}}'
        head = 'format = 1\ndoctype = "permit"\nname = "Permit"\n[[namespace]]\nid = "permit"'
        Path("demo/permit.toml").write_text(f"{head}\nelements = [{elements}]")

    def put(**changes):
        return server.admin("PUT", path, {"namespaces": {"permit": {**dates, **changes}}})

    write_schema()
    with server:
        assert put()[0] == 201
    write_schema(', role = "issue-date"', ', role = "expiry-date"')
    with server:
        status, answer = put(name="Renamed")
        assert (status, answer["warnings"][0]["element"]) == (200, "until")
        assert put(until="2021-01-01")[0] == 422
    write_csv("in.csv", ["1", *dates.values()], ["2", *dates.values()], header=["holder", *dates])
    report = load(server, "in.csv", "--doctype", "permit", code=1)
    assert places(report["warnings"]) == [(2, "until", "2020-01-01")]
    assert places(report["errors"]) == [(3, "until", "2020-01-01")]


def test_unlikely_values_load_with_warnings(server):
    rows = [[*row("1"), "507"], [*row("2", "1066-10-14"), "170"], [*row("3")[:-1], "B;banana", ""], [*row("4"), "201"]]
    write_csv("in.csv", *rows, header=[*HEADER, "Height"])
    report = load_sheet(server, "in.csv")
    assert report["new"] == 4
    assert places(report["warnings"]) == [
        (2, "Height", "507"),
        (3, "BIRTH_DATE", "1066-10-14"),
        (4, "driving privileges", "B;banana"),
    ]
    write_csv("in.csv")
    assert "no holders" in load_sheet(server, "in.csv")["warnings"][0]["rule"]


@pytest.mark.parametrize(
    ("column", "cell"), [("birth_place", "None"), ("age_birth_year", "90"), ("issue_date", "2098-01-01")]
)
def test_other_unlikely_values_do_too(server, column, cell):
    write_csv("in.csv", [*row("1"), cell], header=[*HEADER, column])
    assert places(load_sheet(server, "in.csv")["warnings"]) == [(2, column, cell)]


def test_what_is_assumed_about_a_files_form_is_said(server):
    def warning(*rows, more=()):
        write_csv("in.csv", *rows, header=[*HEADER, "birth_place"])
        [only] = load_sheet(server, "in.csv", *more)["warnings"]
        return only["row"], only["rule"]

    number, rule = warning([*row("1"), "Town"], row("2"), row("3"))
    assert number == 3 and "fewer cells" in rule and "1 more" in rule
    assert "backslash" in warning([*row("1"), "Upper\\nTown"])[1]
    number, rule = warning([*row("1", "12/31/1990"), ""], [*row("2", "05.06.1985"), ""])
    assert number == 3 and "month first" in rule and "12/31/1990" in rule
    for damaged in (row("1001.0"), row("1", number="1,001"), row("NaN")):
        assert "check the whole column" in warning([*damaged, ""])[1]
    assert "not in the file" in warning([*row("1"), ""], more=["--map", "Tall=height"])[1]


def test_a_second_header_with_other_columns_stops_the_import(server):
    write_csv("in.csv", row("1"), [name.upper() for name in HEADER], row("2"))
    assert load_sheet(server, "in.csv")["new"] == 2
    write_csv("in.csv", row("3"), [HEADER[0], HEADER[2], HEADER[1], *HEADER[3:]], row("4"))
    assert "row 3 is a second header" in load_sheet(server, "in.csv", "--rejects", "bad.csv", code=2)["error"]


def test_apostrophes_may_enclose_the_cells_and_a_footer_may_follow(server):
    with open("in.csv", "w", newline="") as file:
        csv.writer(file, quotechar="'", quoting=csv.QUOTE_ALL).writerows([HEADER, row("1", name="O'Hara, Jr")])
        file.write("(1 row)\n")
    load_sheet(server, "in.csv")
    assert stored(server, "1")["family_name"] == "O'Hara, Jr"


def test_a_cell_that_is_merged_over_two_elements_or_awaits_its_result_is_an_error(server):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        for number, line in enumerate([HEADER, row("1", name="=UPPER(A2)"), row("2"), row("3")]):
            sheet.write_row(number, 0, line)
        sheet.merge_range(2, 1, 2, 2, "Fictional Specimen")
        sheet.write_formula(3, 1, "=UPPER(A4)", None, "Computed")
        sheet.merge_range(3, 6, 3, 7, "B")
    merged = ({"valuetype": "string", "numbercolumnsspanned": 2}, "Fictional Specimen")
    blank = ({"formula": 'of:=IF(1;"";"")'}, "")
    write_ods(
        "in.ods", row("1", name=({"formula": "of:=A2"}, None)), ["2", merged, "", *row("2")[3:]], [*row("3"), blank]
    )
    for file in ("in.xlsx", "in.ods"):
        errors = load_sheet(server, file, code=1)["errors"]
        assert places(errors) == [
            (2, "Family name", "a formula that was never computed"),
            (3, "Family name", "Fictional Specimen"),
        ]


def test_an_ods_workbooks_serial_numbers_count_from_its_own_first_day(server):
    write_ods("in.ods", row("1", 31776), first_day="1904-01-01")
    load_sheet(server, "in.ods")
    assert stored(server, "1")["birth_date"] == "1990-12-31"


def test_messages_name_the_namespace_and_both_meanings_of_a_header(server):
    write_csv("in.csv", [*row("1"), "1", "N"], header=[*HEADER, "SEX", "family_name_truncation"])
    report = load_sheet(server, "in.csv", code=None)
    assert f"{AAMVA}:sex" in json.dumps(report["errors"])
    assert f"{NAMESPACE}:sex" in report["warnings"][0]["rule"] and f"{AAMVA}:sex" in report["warnings"][0]["rule"]

    write_csv("in.csv", [*row("1"), "Fictional"], header=[*HEADER, "First name"])
    [warning] = load_sheet(server, "in.csv", code=None)["warnings"]
    assert f"{AAMVA}:first_name" in warning["rule"] and f"{NAMESPACE}:given_name" in warning["rule"]
    assert load_sheet(server, "in.csv", "--map", f"First name={AAMVA}:first_name", code=None)["warnings"] == []


def test_every_bad_cell_is_listed_beside_one_that_needs_a_flag(server):
    rows = [row("1", "31/12/90"), row("2", "31/02/1990", number="1.23E+11"), row("3", name="NULL"), row("4", "soon")]
    write_csv("in.csv", *rows)
    assert places(load_sheet(server, "in.csv", code=1)["errors"]) == [
        (2, "BIRTH_DATE", "31/12/90"),
        (3, "BIRTH_DATE", "31/02/1990"),
        (3, "document number", "1.23E+11"),
        (4, "Family name", "NULL"),
        (5, "BIRTH_DATE", "soon"),
    ]


def test_an_ods_workbook_is_read_as_its_author_sees_it(server):
    twice = ({"valuetype": "string", "numbercolumnsrepeated": 2}, "Müller & Söhne")
    born = ({"valuetype": "date", "datevalue": "1990-12-31"}, "31.12.90")
    number = ({"valuetype": "float", "value": 417}, "000417")
    blank = ({"numbercolumnsrepeated": 16000}, "")
    write_ods("in.ods", ({"numberrowsrepeated": 5}, [blank]), [1001, twice, born, number, "face.jpg", "B", blank])
    assert load_sheet(server, "in.ods")["new"] == 1
    got = stored(server, "1001")
    assert [got[name] for name in ("family_name", "given_name", "birth_date", "document_number")] == [
        "Müller & Söhne",
        "Müller & Söhne",
        "1990-12-31",
        "000417",
    ]

    write_ods("in.ods", ({"numberrowsrepeated": 5}, [blank]), row("1", "soon"))
    assert places(load_sheet(server, "in.ods", code=1)["errors"]) == [(7, "BIRTH_DATE", "soon")]
    write_ods("in.ods", ({"numberrowsrepeated": 1001}, row("1")))
    assert "1000 times" in load_sheet(server, "in.ods", code=2)["error"]


def test_a_file_that_is_no_register_is_called_what_it_is(server, postgres):
    columns = ", ".join(f"'{cell}' AS \"{name}\"" for name, cell in zip(HEADER, row("1"), strict=True))
    for name, options in [("aligned", []), ("expanded", ["-x"]), ("boxed", ["-P", "border=2"]), ("csv", ["--csv"])]:
        run("psql", postgres.new_database(), *options, "-c", f"SELECT {columns}", "-o", name)
    assert load_sheet(server, "csv")["new"] == 1
    Path("packed").write_bytes(gzip.compress(Path("csv").read_bytes()))
    Path("dump").write_text("INSERT INTO licences VALUES (1, 'Specimen');\n")
    with closing(sqlite3.connect("database")) as database:
        database.execute("CREATE TABLE licences (holder)")
    with zipfile.ZipFile("archive", "w") as archive:
        archive.write("csv")

    named = dict.fromkeys(["aligned", "expanded", "boxed"], "psql's aligned output")
    named |= {"packed": "compressed", "dump": "SQL", "database": "SQLite", "archive": "ZIP", "face.jpg": "a picture"}
    for file, what in named.items():
        assert what.lower() in load_sheet(server, file, code=2)["error"].lower(), file


def test_a_pngs_limit_is_kept_and_named(server):
    for width in (4096, 4097):
        Image.new("L", (width, 8)).save(f"{width}.png")
    write_csv("in.csv", *([*row(str(width))[:5], f"{width}.png", "B"] for width in (4096, 4097)))
    [error] = load_sheet(server, "in.csv", code=1)["errors"]
    assert error["value"] == "4097.png" and "4096" in error["rule"].replace(",", "")


@pytest.mark.parametrize("file", WRITERS)
def test_the_limit_of_title_rows_is_kept_and_named(server, file):
    def write(titles):
        first, *others = ([f"Title {number}"] for number in range(titles))
        WRITERS[file](file, *others, HEADER, row("1"), header=first)

    write(49)
    assert load_sheet(server, file)["new"] == 1
    write(50)
    assert "49" in load_sheet(server, file, code=2)["error"]


def test_the_limit_of_bad_rows_is_kept_and_named(server):
    write_csv("in.csv", *([*row("1"), "one too many"] for _ in range(100_001)))
    assert "100000" in load_sheet(server, "in.csv", "--dry-run", code=None)["error"].replace(",", "")


def test_the_limit_of_a_redirect_address_is_kept_and_named(server):
    def register(length):
        address = "https://hire.example/".ljust(length, "a")
        return server.admin("PUT", f"/v1/clients/c{length}", {"redirect_uris": [address]})

    assert register(1000)[0] == 201
    status, problem = register(1001)
    assert status // 100 == 4 and "1000 bytes" in problem["detail"].replace(",", "")
