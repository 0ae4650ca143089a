"""A register of 100,000 holders, each with a picture of their own, through the console in Chromium."""

import random
import time
import zipfile
from pathlib import Path

from consoles import Clerk, document, read_sheet, row, write_sheet
from support import wait_until

from harness.server import NAMESPACE, Server, base64url

HOLDERS, BAD = 100_000, 100


def portrait(number):
    return b"\xff\xd8\xff\xe0" + random.Random(number).randbytes(4000) + b"\xff\xd9"


def write_batch(numbers, status_of):
    model = row("")
    rows = [
        model
        | {"holder": f"h-{number}", "document_number": f"{number:09}", "portrait": f"faces/{number}.jpg"}
        | {"family_name": f"Spécimen {number}", "status": status_of(number)}
        | ({"birth_date": "1990-02-30"} if number < BAD else {})
        for number in numbers
    ]
    with zipfile.ZipFile("batch.zip", "w") as archive:
        archive.write(write_sheet("register.csv", rows))
        for number in numbers:
            archive.writestr(f"faces/{number}.jpg", portrait(number))


def test_a_large_zip_is_checked_loaded_and_then_synced(database, browser):
    write_batch(range(HOLDERS), lambda _: "active")
    with Server.demo(Path("demo").absolute(), *database) as server:
        clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
        clerk.page.set_default_timeout(600_000)
        started = time.monotonic()
        clerk.upload("batch.zip", seconds=900)
        checked = time.monotonic()
        assert clerk.figures() == {"New": HOLDERS - BAD, "Changed": 0, "Unchanged": 0, "Bad rows": BAD}
        clerk.confirm("Load")
        wait_until(lambda: 0 < int(clerk.page.get_by_role("progressbar").get_attribute("value")) < 100)
        address = clerk.page.url.removeprefix(clerk.url)
        clerk.go("/")
        assert server.retrieve(server.token())[0] == 200
        clerk.go(address)
        clerk.await_run(900)
        loaded = time.monotonic()
        clerk.sees("The file is loaded")
        assert len(read_sheet(clerk.download("the rejected rows"))) == BAD
        assert len(read_sheet(clerk.download("the report"))) == HOLDERS - BAD
        last = server.admin("GET", document(f"h-{HOLDERS - 1}"))[1]["namespaces"][NAMESPACE]
        assert last["portrait"] == base64url(portrait(HOLDERS - 1))

        write_batch(range(BAD + 50, HOLDERS), lambda number: "active" if number % 1000 else "suspended")
        clerk.upload("batch.zip", "suspend holders who are not in it", seconds=900)
        clerk.confirm("Load")
        clerk.await_run(900)
        assert clerk.figures().items() >= {"Suspended": 99 + 53, "Not in the file": 53, "Changed": 0}.items()
        print(
            f"{Path('batch.zip').stat().st_size / 1e6:.0f} MB: {checked - started:.0f} s to upload and check,"
            f" {loaded - checked:.0f} s to load, and the server's peak was {server.memory_mb():.0f} MB"
        )
