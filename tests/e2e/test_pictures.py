"""Codes in large pictures. Their speed is for the benchmark to show."""

import pytest
from PIL import Image
from support import run

from harness.pictures import engagement, photograph_of, scan


@pytest.mark.parametrize(("seed", "side"), list(enumerate([250, 250, 300, 300, 400, 400, 400, 1200, 2400])))
def test_a_code_is_found_in_a_phones_photograph(seed, side):
    photograph_of(engagement(seed), side).save("photograph.jpg", quality=90)
    assert "mdl.example.com" in run("mdoc-client decode photograph.jpg")


@pytest.mark.parametrize("file", ["largest.png", "largest.jpg"])
def test_the_largest_picture_takes_little_memory_and_a_small_code_in_it_is_found(file):
    paper = Image.new("RGB", (8192, 8192), "white")
    paper.save(file)
    blank = scan(file)
    assert not blank.is_found and blank.megabytes < 200

    run("mdoc-client encode --issuer https://mdl.example.com --token-file - --out code.png", stdin="t" * 43)
    paper.paste(Image.open("code.png"), (7000, 100))
    paper.save(file)
    assert scan(file).is_found
