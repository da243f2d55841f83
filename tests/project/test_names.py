"""The names that pass between modules: each means one thing, and says what that is."""

import ast
import collections

from support import ROOT

TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in (ROOT / "sweep").rglob("*.py")
}


def defined_in(tree):
    for node in tree.body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            yield node.name, node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                if isinstance(target, ast.Name):
                    yield target.id, node


def types_with_two_homes(trees):
    homes = collections.defaultdict(list)
    for module, tree in trees.items():
        for name, _ in defined_in(tree):
            if name[0].isupper() and not name.isupper():
                homes[name].append(module)
    return {name: modules for name, modules in homes.items() if len(modules) > 1}


def entry_points(trees):
    """The functions and classes that another package imports by name."""
    defined = {module: dict(defined_in(tree)) for module, tree in trees.items()}
    for module, tree in trees.items():
        for node in ast.walk(tree):
            if not (isinstance(node, ast.ImportFrom) and node.module in trees):
                continue
            if node.module.split(".")[1] != module.split(".")[1]:
                for alias in node.names:
                    found = defined[node.module].get(alias.name)
                    if isinstance(found, ast.ClassDef | ast.FunctionDef):
                        yield f"{node.module}.{alias.name}", found


def unexplained(trees):
    return sorted({name for name, node in entry_points(trees) if not ast.get_docstring(node)})


def test_no_two_types_share_a_name():
    assert types_with_two_homes(TREES) == {}


def test_what_one_package_takes_from_another_has_a_docstring():
    assert unexplained(TREES) == []


def test_both_faults_would_be_seen():
    added = {
        "sweep.limit.new": ast.parse("class Wave: pass"),
        "sweep.api.new": ast.parse("from sweep.limit.new import Wave"),
    }
    assert list(types_with_two_homes(TREES | added)) == ["Wave"]
    assert unexplained(TREES | added) == ["sweep.limit.new.Wave"]
