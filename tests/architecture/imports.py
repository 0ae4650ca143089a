"""Which modules of a Rust crate name which others, read from its source."""

import graphlib
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]
COMMENT_OR_LITERAL = re.compile(r"""//[^\n]*|\br(#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
UNIT_TESTS = re.compile(r"^#\[cfg\(test\)\]\nmod \w+ \{.*", re.DOTALL | re.MULTILINE)


def circles(source: Path) -> list[str]:
    """One circle for each folder that has any. Within its folder, a subfolder counts as one module."""
    folders: dict[Module, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for user, used in imports(source):
        depth = next(n for n in range(len(user) + len(used) + 1) if user[: n + 1] != used[: n + 1])
        folders[user[:depth]]["::".join(user[: depth + 1]) or "crate"].add("::".join(used[: depth + 1]) or "crate")
    found = []
    for graph in folders.values():
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            found.append(" -> ".join(reversed(error.args[1])))
    return found


def imports(source: Path) -> set[tuple[Module, Module]]:
    """A path leads to the deepest module that it names, so a re-export hides no circle."""
    files = {module_of(file.relative_to(source)): file for file in source.rglob("*.rs")}
    pairs = set()
    for module, file in files.items():
        code = UNIT_TESTS.sub("", COMMENT_OR_LITERAL.sub("", file.read_text()))
        for path in paths(code):
            if path[0] in ("crate", "super", "self") or (*module, path[0]) in files:
                target = absolute(module, path)
                pairs.add((module, next(target[:n] for n in range(len(target), -1, -1) if target[:n] in files)))
    return {(user, used) for user, used in pairs if user != used}


def module_of(file: Path) -> Module:
    return file.parent.parts if file.stem in ("mod", "lib", "main") else file.with_suffix("").parts


def paths(code: str) -> Iterator[list[str]]:
    """Every path of two or more parts, with the braces of a `use` multiplied out."""
    for statement in re.findall(r"\buse ([^;]*);", code):
        tree = re.sub(r"\s+as \w+|\s", "", statement)
        while inner := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
            tree = tree.replace(inner[0], ",".join(inner[1] + item for item in inner[2].split(",") if item))
        yield from (path.split("::") for path in tree.split(","))
    rest = re.sub(r"\buse [^;]*;", "", code)
    yield from (path.split("::") for path in re.findall(r"(?<![\w:])\w+(?:::\w+)+", rest))


def absolute(module: Module, path: list[str]) -> Module:
    for part in path:
        steps = {"crate": (), "super": module[:-1], "self": module}
        module = steps.get(part, (*module, part))
    return module
