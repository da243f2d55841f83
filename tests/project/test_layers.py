"""The imports follow the table in docs/architecture.md."""

import ast
import graphlib
import re

import pytest
from support import ROOT

PAGE = (ROOT / "docs" / "architecture.md").read_text()
NUMERICAL = [
    "inputs",
    "multifloat",
    "initial",
    "limit",
    "scattering",
    "solvers",
    "methods",
    "study",
]


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {name_of(path): path.read_text() for path in (ROOT / "sweep").rglob("*.py")}


def imports(source):
    """Every module that it imports, in any way and anywhere in the file."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in SOURCES else node.module for name in named}
    return found


GRAPH = {name: imports(source) for name, source in SOURCES.items()}


def layer_of(module):
    return module.split(".")[1] if "." in module else "__init__"


def table():
    """What each row may import. The modules of the first row are open to all."""
    section = PAGE.partition("## The packages")[2].partition("\n## ")[0]
    rows = [line.split("|") for line in section.splitlines() if line.startswith("| `")]
    rows = [[re.findall(r"`(\w+)(?:\.py)?`", row[column]) for column in (1, 3)] for row in rows]
    return {name: {*rows[0][0], name, *uses} for names, uses in rows for name in names}


def faults(graph):
    allowed = table()
    return [
        f"{module} imports {other}"
        for module, others in graph.items()
        for other in others & graph.keys()
        if layer_of(other) not in allowed[layer_of(module)]
    ]


def test_the_page_lists_every_package_and_each_after_those_that_it_uses():
    order = list(table())
    assert set(order) == set(map(layer_of, GRAPH))
    for place, name in enumerate(order[order.index("inputs") :], order.index("inputs")):
        assert table()[name] <= set(order[: place + 1]), name


def test_a_package_imports_only_what_the_page_allows():
    assert not faults(GRAPH)


@pytest.mark.parametrize(
    "line",
    ["from sweep import store", "import sweep.store.lock", "def f(): from sweep import solve"],
)
def test_an_upward_import_is_seen_however_it_is_written(line):
    assert faults(GRAPH | {"sweep.solvers.mesh": imports(line)})


def test_no_modules_import_each_other():
    graphlib.TopologicalSorter({m: others - {m} for m, others in GRAPH.items()}).prepare()


@pytest.mark.parametrize("package", NUMERICAL)
def test_the_numerical_packages_know_nothing_of_dask_zarr_or_the_command_line(package):
    used = {other for m, others in GRAPH.items() if layer_of(m) == package for other in others}
    outside = {"dask", "distributed", "zarr", "xarray", "typer"}
    assert used and not {other.partition(".")[0] for other in used} & outside


def test_every_path_on_the_page_exists():
    paths = re.findall(r"`(\w+/[\w/.-]*)`", PAGE)
    homes = (ROOT, ROOT / "sweep", ROOT / "sweep" / "multifloat")
    assert len(paths) > 40
    assert [path for path in paths if not any((home / path).exists() for home in homes)] == []
