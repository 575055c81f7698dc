"""The package's modules import each other as its design says: one way, and with no cycle."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "causal_notebooks"
INTERFACE = "__init__"
METHODS = {"average", "matching", "paired", "honest", "vcate", "cate", "experiments"}
# What each folder or top-level module may import, besides itself and `core`. `compat` is free.
MAY_IMPORT = {
    "honest": {"matching"},
    "experiments": {"average", "paired"},
    "app": {INTERFACE, "datasets", "designs", "files"},
    INTERFACE: METHODS | {"compat", "datasets", "designs", "files", "grading", "simulation"},
    "__main__": {"app"},
}


def imports_that_run(node):
    """Every import below this node, at any depth, but for those that only a type checker sees."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        yield node
    for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imports_that_run(child)


def imported_names(path, package):
    """The full dotted name of everything that a module imports."""
    folder = ".".join(path.relative_to(package.parent).parent.parts)
    for node in imports_that_run(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        else:
            module = resolve_name("." * node.level + (node.module or ""), folder)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def module_graph(package):
    """For each module, such as "core/errors", the package's modules that it imports."""
    paths = {p.relative_to(package).with_suffix("").as_posix(): p for p in package.rglob("*.py")}

    def home(parts):
        for module in ("/".join(parts), "/".join([*parts, INTERFACE])):
            if module in paths:
                return module
        return home(parts[:-1])

    graph = {}
    for module, path in paths.items():
        names = [name.split(".") for name in imported_names(path, package)]
        graph[module] = {home(parts[1:]) for parts in names if parts[0] == package.name}
    return graph


def find_cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def forbidden_imports(graph):
    found = []
    for module, imported in graph.items():
        folder = module.split("/")[0]
        allowed = {folder, "core", *MAY_IMPORT.get(folder, ())}
        if folder != "compat":
            found += [(module, other) for other in imported if other.split("/")[0] not in allowed]
    return sorted(found)


def test_no_modules_import_each_other_in_a_cycle():
    assert find_cycle(module_graph(PACKAGE)) == []


def test_imports_flow_one_way():
    assert forbidden_imports(module_graph(PACKAGE)) == []


LAYERS = ["data", "fitting", "outcomes", "inference", "checks", "display"]


def test_the_folders_of_the_core_import_only_those_before_them():
    def layer(module):
        parts = module.split("/")
        return LAYERS.index(parts[1]) if parts[0] == "core" and len(parts) > 2 else None

    for module, imported in module_graph(PACKAGE).items():
        if layer(module) is not None:
            assert all((layer(other) or 0) <= layer(module) for other in imported), module


def modules_that(pattern):
    sources = {p.relative_to(PACKAGE).with_suffix("").as_posix(): p for p in PACKAGE.rglob("*.py")}
    return {name for name, path in sources.items() if re.search(pattern, path.read_text("utf-8"))}


def test_only_the_runner_raises_our_warning():
    assert modules_that(r"warn\(.*InferenceWarning") == {"core/checks/runner"}


def test_only_one_module_knows_the_t_quantile():
    assert modules_that("stdtrit") - {"honest/criteria"} == {"core/inference/estimates"}


def test_no_label_of_a_summary_decides_anything():
    assert modules_that(r'"(Propensity|Propensity model|Trimmed)" in ') == {"compat"}


def graph_of(folder, sources):
    for module, source in {INTERFACE: "", **sources}.items():
        path = folder / "package" / f"{module}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    return module_graph(folder / "package")


@pytest.mark.parametrize(
    "source, runs",
    [
        ("from ...honest.bias import audit", True),
        ("from ...honest import bias", True),
        ("import package.honest.bias as bias", True),
        ("def late():\n    from package.honest.bias import audit", True),
        ("if TYPE_CHECKING:\n    from ...honest import bias", False),
        ("if typing.TYPE_CHECKING:\n    pass\nelse:\n    from ...honest import bias", True),
    ],
)
def test_both_checks_see_every_form_of_import_in_a_deep_folder(tmp_path, source, runs):
    sources = {"core/data/study": source, "honest/bias": "from ..core.data.study import Study"}
    graph = graph_of(tmp_path, sources)
    assert bool(find_cycle(graph)) == runs
    assert forbidden_imports(graph) == [("core/data/study", "honest/bias")] * runs


@pytest.mark.parametrize(
    "user, used, allowed",
    [
        ("honest", "matching", True),
        ("matching", "honest", False),
        ("average", "core", True),
        ("average", "matching", False),
        ("app", "average", False),
        ("files", "app", False),
        ("compat", "average", True),
        ("cate", "compat", False),
    ],
)
def test_the_folder_rules(tmp_path, user, used, allowed):
    graph = graph_of(tmp_path, {f"{user}/one": f"from ..{used} import two", f"{used}/two": ""})
    assert (forbidden_imports(graph) == []) == allowed
