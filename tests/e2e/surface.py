"""What users' programs rely on, as sorted lines."""

import html
import os
import re
import subprocess

from support import run

from harness.server import ROOT

COMMANDS = ("mdoc-server", "mdoc-client", "mdoc-pki", "mdoc-vical", "mdoc-verifier")
LIBRARIES = ("core", "crypto", "credentials", "pki", "vical", "presentation", "client")


def compare(name, lines, folder=ROOT / "tests/surface"):
    file, found = folder / name, set(lines)
    recorded = set(file.read_text().splitlines())
    assert not recorded - found, "Gone, which breaks users' programs:\n" + "\n".join(sorted(recorded - found))
    if "MDOC_UPDATE_SURFACE" in os.environ:
        file.write_text("".join(f"{line}\n" for line in sorted(found)))
        return
    assert not found - recorded, "New; record it with MDOC_UPDATE_SURFACE=1:\n" + "\n".join(sorted(found - recorded))


def help_pages(commands=COMMANDS):
    """Each command that has no subcommands, with its short help."""
    for command in commands:
        text = run(f"env COLUMNS=1000 {command} -h")
        listed = re.search(r"Commands:\n(.*?)\n\n", text, re.DOTALL)
        names = re.findall(r"^  (\S+)", listed[1], re.MULTILINE) if listed else []
        yield from help_pages([f"{command} {name}" for name in names if name != "help"])
        if not listed:
            yield command, text


def arguments(command, text):
    yield re.search(r"Usage: (.*)", text)[1]
    for line in re.findall(r"^ +(?:-\w, )?((?:--|[<\[]\w).*)", text.split("\nExample")[0], re.MULTILINE):
        name = f"{command} {line.split('  ')[0]}"
        yield from [name, *(f"{name} {note}" for note in re.findall(r"\[(?:default|alias): \S+\]", line))]
        for values in re.findall(r"\[possible values: (.*?)\]", line):
            yield from (f"{name} = {value}" for value in values.split(", "))


def members(path, value):
    """The path and type of everything in a JSON value. Data elements are the schemas' business."""
    kinds = {dict: "object", list: "array", str: "string", bool: "boolean", int: "number", float: "number"}
    yield f"{path}: {kinds.get(type(value), 'null')}"
    if isinstance(value, dict) and not path.endswith((".namespaces", ".release")):
        for name, member in value.items():
            yield from members(f"{path}.{name}", member)
    for item in value if isinstance(value, list) else []:
        yield from members(f"{path}[]", item)


def rust_items():
    """Read from rustdoc's pages, since its JSON needs a nightly compiler."""
    environment = {**os.environ, "RUSTDOCFLAGS": "-D warnings"}
    subprocess.run(["cargo", "doc", "--locked", "--workspace", "--no-deps"], cwd=ROOT, env=environment, check=True)
    recorded = set()
    for library in LIBRARIES:
        folder = ROOT / f"target/doc/mdoc_{library}"
        for page in re.findall(r'<li><a href="([\w/]+\.\w+\.html)"', (folder / "all.html").read_text()):
            path = f"mdoc_{library}::" + re.sub(r"\w+\.(\w+)\.html", r"\1", page).replace("/", "::")
            text = (folder / page).read_text()
            lines = list(declarations(text))
            # What is exported again has its members recorded where it comes from.
            is_own = re.search(f'<span class="sub-heading"><a class="src" href="[./]*src/mdoc_{library}/', text)
            identity = (page.rsplit("/")[-1], *lines)
            yield from (f"{path}: {line}" for line in (lines if is_own or identity not in recorded else lines[:1]))
            recorded.add(identity)
        for index in folder.rglob("index.html"):
            module = "::".join(index.parent.relative_to(folder.parent).parts)
            exports = re.findall(r'<dt id="reexport\..*?<code>(.*?)</code>', index.read_text())
            yield from (f"{module}: {plain(export)}" for export in exports)


def declarations(page):
    page, _, automatic = page.partition('id="synthetic-implementations"')
    own, _, traits = re.split(r'<h2 id="(?:implementors|foreign-impls)"', page)[0].partition(
        'id="trait-implementations"'
    )
    own = re.sub(r'<h2 id="deref-methods.*', "", own, flags=re.DOTALL)
    head = re.search(r'<pre class="rust item-decl">(.*?)</pre>', own, re.DOTALL)[1]
    yield plain(re.sub(r"<summary.*?</summary>", "", head)).split(" {")[0]
    yield from map(plain, re.findall(r'id="structfield\..*?<code>(.*?)</code>', own))
    yield from map(plain, re.findall(r'<h[34] class="code-header">(?!impl)(.*?)</h[34]>', own, re.DOTALL))
    fields = re.findall(r'id="variant\.(\w+)\.field\..*?<code>(.*?)</code>', own)
    yield from (f"{variant}.{plain(field)}" for variant, field in fields)
    if "Required Methods" in own:
        yield "requires " + ", ".join(sorted(set(re.findall(r'id="tymethod\.(\w+)"', own))))
    implemented = re.findall(
        r'<h3 class="code-header">(.*?)</h3>', traits + automatic.split('id="blanket-impl')[0], re.DOTALL
    )
    unpromised = r"!|\b(Freeze|Unpin|UnsafeUnpin|UnwindSafe|RefUnwindSafe|StructuralPartialEq)\b"
    yield from (line for line in map(plain, implemented) if not re.search(unpromised, line))


def plain(markup):
    text = html.unescape(re.sub(r"<[^>]*>", "", markup.replace("<div", " <div")))
    return " ".join(text.replace("ⓘ", "").split()).replace("( ", "(").replace(", )", ")")
