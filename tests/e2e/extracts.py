"""Small registers to import, and what became of them."""

import csv
from pathlib import Path

from support import photograph, run_json

from harness.server import MDL, NAMESPACE

HEADER = ["Holder", "Family name", "Given-Name", "BIRTH_DATE", "document number", "portrait", "driving privileges"]
CONSTANTS = (
    "--set issuing_country=ZZ --set 'issuing_authority=Fictional Authority' --set un_distinguishing_sign=ZZ"
    " --set issue_date=2024-01-01 --set expiry_date=2099-01-01"
)


def load(server, file, *more, **options):
    return run_json(f"mdoc-server import {file} --config {server.config}", *more, **options)


def load_sheet(server, file, *more, **options):
    Path("face.jpg").write_bytes(photograph())
    return load(server, f"{file} {CONSTANTS}", *more, **options)


def write_csv(file, *rows, header=HEADER):
    with open(file, "w", newline="", encoding="utf-8") as out:
        csv.writer(out).writerows([header, *rows])


def row(holder, born="1990-12-31", name="Specimen", number=None):
    return [holder, name, "Fictional", born, number or f"00-{holder}", "face.jpg", "A;B"]


def stored(server, holder):
    status, body = server.admin("GET", f"/v1/holders/{holder}/documents/{MDL}")
    return body["namespaces"][NAMESPACE] if status == 200 else None
