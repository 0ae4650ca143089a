"""The time and memory that `mdoc-client decode` takes for large pictures."""

import os
import statistics
import tempfile

from PIL import Image

from harness.pictures import PHONE, engagement, photograph_of, scan, table_top

ROUNDS = 5
LARGEST = (8192, 8192)


def main() -> None:
    print("| Picture | Code | Time | × the first | Peak memory |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        first = None
        for name, file in make_pictures():
            scans = [scan(file) for _ in range(ROUNDS)]
            seconds = statistics.median(each.seconds for each in scans)
            first = first or seconds
            found = "found" if scans[0].is_found else "none"
            print(f"| {name} | {found} | {seconds:.2f} s | {seconds / first:.1f} | {scans[0].megabytes:.0f} MB |")


def make_pictures() -> list[tuple[str, str]]:
    text = engagement(0)
    photograph_of(text, 1500).save("near.jpg", quality=90)
    photograph_of(text, 300).save("far.jpg", quality=90)
    table_top().save("table.jpg", quality=90)
    table_top(LARGEST).save("large.jpg", quality=90)
    table_top(LARGEST).save("progressive.jpg", quality=90, progressive=True)
    Image.new("RGB", PHONE, "white").save("blank.png")
    Image.new("RGB", LARGEST, "white").save("largest.png")
    return [
        ("12-megapixel photograph, code 1,500 pixels wide", "near.jpg"),
        ("The same, code 300 pixels wide", "far.jpg"),
        ("The same, without one", "table.jpg"),
        ("Blank PNG of 12 megapixels", "blank.png"),
        ("Blank PNG, 8,192 pixels square", "largest.png"),
        ("Photograph of that size", "large.jpg"),
        ("The same, as a progressive JPEG", "progressive.jpg"),
    ]


if __name__ == "__main__":
    main()
