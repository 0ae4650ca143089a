"""Makes the manual's reference tables from the code. `python -m harness.reference` writes them.

Error codes come from the comments of `ErrorCode`. Settings come from the example configurations, which are compiled
into the commands; other tests hold those against the real keys, and against the server's defaults.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from harness.server import ROOT

PAGES = [ROOT / "docs" / name for name in ("error-codes.md", "configuration.md", "verifier-configuration.md")]
GENERATED = re.compile(r"(<!-- generated: (.*) -->\n)(?s:.*?)(<!-- end -->)")
HEADER = re.compile(r"(?:# )?(\[\[?[\w.]+\]\]?)")
KEY = re.compile(r"(# )?(\w+) = (.+)")


@dataclass
class Key:
    name: str
    value: str
    meaning: str
    is_default: bool
    is_required: bool


@dataclass
class Table:
    header: str
    meaning: str
    keys: list[Key] = field(default_factory=list)


def regenerated(page: Path) -> str:
    return GENERATED.sub(lambda found: found[1] + generate(found[2]) + found[3], page.read_text())


def generate(order: str) -> str:
    if codes := re.fullmatch(r"codes from (\S+) to (\S+)", order):
        return table_of_codes(codes[1], codes[2])
    tables = read_example(ROOT / order.removeprefix("keys of "))
    return "".join(map(section_of, tables))


def table_of_codes(first: str, last: str) -> str:
    source = (ROOT / "core/src/error_code.rs").read_text()
    names = dict(re.findall(r'Self::(\w+) => "([a-z-]+)"', source))
    comments = {variant: text for text, variant in re.findall(r"((?:    /// .*\n)+)    (\w+),\n", source)}
    variants = re.findall(r"^        Self::(\w+),$", source, re.MULTILINE)
    order = [names[variant] for variant in variants]
    rows = ["| Code | Meaning |", "|---|---|"]
    for variant in variants[order.index(first) : order.index(last) + 1]:
        rows.append(f"| `{names[variant]}` | {' '.join(comments[variant].replace('///', '').split())} |")
    return "\n".join(rows) + "\n"


def read_example(file: Path) -> list[Table]:
    """A key without a description of its own means what the first key of its name does."""
    tables = [Table("", "")]
    meanings: dict[str, str] = {}
    comment: list[str] = []
    for line in re.sub(r"(?s)'''.*?'''", "'''…'''", file.read_text()).splitlines():
        header, key = HEADER.fullmatch(line), KEY.fullmatch(line)
        if line.startswith("#") and not (header or key):
            comment.append(line.lstrip("# "))
            continue
        text = " ".join(comment)
        meaning = text.removesuffix("For example:").strip()
        comment.clear()
        if header:
            tables.append(Table(header[1], meaning))
        elif key:
            is_required = "Required." in text or key[2] in ("certificate", "key")
            is_default = bool(key[1]) and not text.endswith("For example:") and not is_required
            meaning = meaning.replace("Required.", "").strip() or meanings[key[2]]
            meanings.setdefault(key[2], meaning)
            tables[-1].keys.append(Key(key[2], key[3], meaning, is_default, is_required))
    return tables


def section_of(table: Table) -> str:
    lines = [f"## `{table.header}`", "", as_markdown(table.meaning), ""] if table.header else []
    lines += ["| Key | Default | Meaning |", "|---|---|---|"]
    for key in table.keys:
        without = "required" if key.is_required else "none"
        default, example = (f"`{key.value}`", "") if key.is_default else (without, f" For example: `{key.value}`.")
        lines.append(f"| `{key.name}` | {default} | {as_markdown(key.meaning)}{example} |")
    return "\n".join(lines) + "\n\n"


def as_markdown(comment: str) -> str:
    comment = re.sub(r"(?<![`\[])\[\[?[\w.]+\]\]?", r"`\g<0>`", comment)
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", comment)


if __name__ == "__main__":
    for each in PAGES:
        each.write_text(regenerated(each))
