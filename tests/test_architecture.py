"""Imports point one way, and no package uses another's private names."""

import ast
import graphlib
from pathlib import Path

import pytest

import astropy_eclm

PACKAGE = Path(astropy_eclm.__file__).parent

# From the top down, as in docs/architecture.rst. The modules beside these packages,
# and the package times, are the top level. Everything may use errors and constants.
FLOORS = (
    ("cli", "plotting", "online", "precompile", "registration"),
    ("occultation", "fitting", "hazard", "checks"),
    ("stars", "fields", "planning"),
    ("observers", "earth"),
    ("dynamics",),
    ("io",),
    ("orbits", "elements"),
    ("tables",),
    ("top level",),
    ("utils",),
    ("errors", "constants"),
)
DEPTH = {room: depth for depth, rooms in enumerate(FLOORS) for room in rooms}


def modules(folder=PACKAGE):
    """Return the syntax trees by their paths, such as ("io", "oef", "parser")."""
    return {
        file.relative_to(folder).with_suffix("").parts: ast.parse(file.read_bytes())
        for file in sorted(folder.rglob("*.py"))
        if file not in (folder / "__init__.py", folder / "__main__.py")
    }


def room_of(path):
    is_room = (PACKAGE / path[0]).is_dir() and path[0] != "times"
    return path[0] if is_room or path[0] in DEPTH else "top level"


def imports(path, tree):
    """Yield the full path of each name that a module takes from the package."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom | ast.Import):
            level = getattr(node, "level", 0)
            base = ["astropy_eclm", *path][:-level] if level else []
            base += filter(None, (getattr(node, "module", "") or "").split("."))
            for alias in node.names:
                top, *rest = [*base, *alias.name.split(".")]
                if top == "astropy_eclm" and rest != ["__version__"]:
                    yield rest


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def wrong_way(trees):
    faults, graph = [], {}
    for path, tree in trees.items():
        here = room_of(path)
        for target in imports(path, tree):
            # The package's own names, in its __init__, lie above everything.
            if not target or not any(PACKAGE.glob(f"{target[0]}*")):
                faults.append(f"{'.'.join(path)} imports the top of the package")
            elif DEPTH[room_of(target)] < DEPTH[here]:
                faults.append(f"{'.'.join(path)} imports {'.'.join(target)}")
            elif room_of(target) != here:
                graph.setdefault(here, set()).add(room_of(target))
    graphlib.TopologicalSorter(graph).prepare()  # no circle within a floor
    return faults


def trespasses(trees):
    owners = {}
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                owners.setdefault(node.name, set()).add(room_of(path))
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                name = getattr(node, "attr", None) or getattr(node, "id", "")
                owners.setdefault(name, set()).add(room_of(path))
    faults = []
    for path, tree in trees.items():
        here = room_of(path)
        names = [
            ".".join(target)
            for target in imports(path, tree)
            if any(map(is_private, target)) and room_of(target) != here
        ]
        names += [
            node.attr
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute)
            and is_private(node.attr)
            and here not in owners.get(node.attr, {here})
        ]
        faults += [f"{'.'.join(path)} uses {name}" for name in names]
    return faults


def test_imports_point_down():
    assert wrong_way(modules()) == []


def test_no_package_uses_the_private_names_of_another():
    assert trespasses(modules()) == []


@pytest.mark.parametrize(
    ("check", "source"),
    [
        (wrong_way, "def f():\n    from ..cli import main"),
        (wrong_way, "import astropy_eclm.cli"),
        (wrong_way, "from .. import propagate"),
        (trespasses, "from ..dynamics.model import _CHOICES"),
        (trespasses, "from ..dynamics._inner import name"),
        (trespasses, "print(arc._ends)"),
    ],
)
def test_the_checks_find_a_planted_fault(check, source):
    trees = {
        ("dynamics", "arc"): ast.parse("self._ends = 1"),
        ("stars", "planted"): ast.parse(source),
    }
    assert len(check(trees)) == 1


def test_the_tests_mirror_the_package():
    def rooms(folder):
        return {file.parent.name for file in folder.glob("*/__init__.py")}

    assert rooms(PACKAGE) <= rooms(Path(__file__).parent)
