"""Imports point one way, folders stay small, and the engine knows nothing of its callers."""

import ast
from collections import Counter, defaultdict
from collections.abc import Iterator
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import dsync

SOURCE = Path(dsync.__file__).parent
# From the top. Packages on one line may not import each other. "" is the public `dsync` itself.
LAYERS = [
    "__main__",
    "cli",
    "",
    "api",
    "remote",
    "exchange",
    "folders rdiff",
    "archives inplace",
    "files",
    "protocol",
    "dense",
    "align",
    "matching",
    "wire",
    "codes",
    "kernels",
    "base",
]
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names.split(" ")}
ENGINE = ("protocol", "dense", "align", "matching", "wire", "codes")
OUTSIDE_WORLD = {"os", "pathlib", "shutil", "signal", "socket", "subprocess", "sys", "tempfile"}
# A library that only one package may use.
OWNERS = {"typer": "cli", "rich": "cli", "numba": "kernels", "llvmlite": "kernels"}
ROLES = {"sender", "receiver"}
MOST_MODULES = 20


def imports() -> Iterator[tuple[str, str, list[str]]]:
    """Every import, however deep in a function: its place, its package, and the dotted name."""
    for path in SOURCE.rglob("*.py"):
        package = path.relative_to(SOURCE).parts[0].removesuffix(".py").replace("__init__", "")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                place = f"{path.relative_to(SOURCE)}:{node.lineno}"
                assert not getattr(node, "level", 0), f"{place} is a relative import"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((place, package, (prefix + a.name).split(".")) for a in node.names)


@pytest.fixture(scope="module")
def found() -> list[tuple[str, str, list[str]]]:
    return list(imports())


def test_imports_point_down(found: list[tuple[str, str, list[str]]]) -> None:
    assert {package for _, package, _ in found} == set(DEPTHS)
    upward = []
    for place, package, name in found:
        target = name[1] if name[1:] and name[1] in DEPTHS else ""
        if name[0] == "dsync" and target != package and DEPTHS[target] <= DEPTHS[package]:
            upward.append(f"{place} imports {'.'.join(name)}")
    assert not upward


def test_the_engine_sees_only_buffers(found: list[tuple[str, str, list[str]]]) -> None:
    assert not [at for at, package, name in found if package in ENGINE and name[0] in OUTSIDE_WORLD]


def test_libraries_stay_in_their_packages(found: list[tuple[str, str, list[str]]]) -> None:
    assert not [at for at, package, name in found if OWNERS.get(name[0], package) != package]


def test_neither_role_imports_the_other(found: list[tuple[str, str, list[str]]]) -> None:
    """What both need lies beside them, in `protocol` or `dense`, and imports neither."""
    wrong, seen = [], set()
    for place, package, name in found:
        if name[:2] in (["dsync", "protocol"], ["dsync", "dense"]) and name[2] in ROLES:
            own = Path(place.partition(":")[0]).with_suffix("").parts[1:2]
            seen.add((name[1], name[2]))
            if own != (name[2],) and (package, name[1]) != ("exchange", "protocol"):
                wrong.append(f"{place} imports {'.'.join(name)}")
    assert not wrong
    assert len(seen) == 4


def test_no_modules_import_each_other_in_a_circle(found: list[tuple[str, str, list[str]]]) -> None:
    needs = defaultdict(set)
    for place, _, name in found:
        for path in ("/".join(name[1:]) + ".py", "/".join(name[1:-1]) + ".py"):
            if name[0] == "dsync" and (SOURCE / path).is_file():
                needs[place.partition(":")[0]].add(path)
    assert "base/job.py" in TopologicalSorter(needs).static_order()


def test_no_folder_is_crowded() -> None:
    modules = Counter(path.parent for path in SOURCE.rglob("*.py") if path.stem != "__init__")
    assert not {folder: count for folder, count in modules.items() if count > MOST_MODULES}


def test_a_class_name_has_one_meaning() -> None:
    names = Counter(
        node.name
        for path in SOURCE.rglob("*.py")
        for node in ast.parse(path.read_text()).body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert not [name for name, count in names.items() if count > 1]


def test_the_library_s_late_imports_hold_off_a_fork() -> None:
    """All that `kernels` imports late, it imports while it loads a kernel."""

    def unguarded(node: ast.AST, is_late: bool) -> Iterator[int]:
        if isinstance(node, ast.Import | ast.ImportFrom) and is_late:
            yield node.lineno
        if not (isinstance(node, ast.With) and ast.unparse(node.items[0]) == "loading"):
            for child in ast.iter_child_nodes(node):
                yield from unguarded(child, is_late or isinstance(node, ast.FunctionDef))

    assert not [
        f"{path}:{line}"
        for path in SOURCE.rglob("*.py")
        if path.relative_to(SOURCE).parts[0] not in ("cli", "kernels")
        for line in unguarded(ast.parse(path.read_text()), False)
    ]
