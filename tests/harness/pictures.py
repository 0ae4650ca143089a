"""Large pictures, with and without a code in them, and what it costs to look for one."""

import random
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import segno
from cbor2 import CBORTag, dumps
from cryptography.hazmat.primitives.asymmetric import ec
from PIL import Image, ImageChops, ImageFilter

from harness.server import BINARIES, base64url

PHONE = (4032, 3024)
MEASURED = ["/usr/bin/time", "--quiet", "--format=%M", "--output=peak"]


@dataclass
class Scan:
    is_found: bool
    seconds: float
    megabytes: float


def scan(file: Path | str) -> Scan:
    started = time.perf_counter()
    # A child of this process would start with its size as its peak.
    command = [*MEASURED, str(BINARIES / "mdoc-client"), "decode", str(file)]
    done = subprocess.run(command, capture_output=True, check=False)
    return Scan(done.returncode == 0, time.perf_counter() - started, int(Path("peak").read_text()) * 1024 / 1e6)


def engagement(seed: int) -> str:
    """The same for each seed, since the detector's luck depends on the code."""
    point = ec.derive_private_key(seed + 1, ec.SECP256R1()).public_key().public_numbers()
    key = {1: 2, -1: 1, -2: point.x.to_bytes(32), -3: point.y.to_bytes(32)}
    retrieval = {"webApi": [1, "https://mdl.example.com", "t" * 43]}
    return "mdoc:" + base64url(dumps({0: "1.0", 1: [1, CBORTag(24, dumps(key))], 3: retrieval}))


def table_top(size: tuple[int, int] = PHONE) -> Image.Image:
    """Uneven light, with a sensor's grain."""
    noise = random.Random(1)
    light = Image.frombytes("L", (16, 12), bytes(noise.randrange(110, 210) for _ in range(16 * 12)))
    grain = Image.frombytes("L", size, noise.randbytes(size[0] * size[1])).point(lambda value: value // 16)
    return ImageChops.add(light.resize(size, Image.Resampling.BICUBIC), grain).convert("RGB")


def photograph_of(text: str, side: int) -> Image.Image:
    """A phone's picture of a code that is `side` pixels wide, a little askew and out of focus."""
    rows = [list(row) for row in segno.make(text, error="m", micro=False).matrix_iter(border=4)]
    code = Image.frombytes("L", (len(rows), len(rows)), bytes(40 if dark else 225 for row in rows for dark in row))
    card = code.resize((side, side), Image.Resampling.NEAREST).convert("RGBA")
    card = card.rotate(7, Image.Resampling.BICUBIC, expand=True).filter(ImageFilter.GaussianBlur(side / 600))
    picture = table_top()
    picture.paste(card, (900, 300), card)
    return picture
