"""The rules that hold for the package as a whole."""

import ast
import collections
import graphlib
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxfb as fb

PACKAGE = Path(fb.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))
FOLDERS = sorted({path.parent for path in SOURCES} - {PACKAGE})
FILES = {"io", "os", "pathlib", "pickle", "shutil", "tempfile", "filelock", "jaxfb._files", "jaxfb._tables"}
THREADS = {"asyncio", "concurrent", "multiprocessing", "queue", "signal", "subprocess", "threading"}
CLOCKS = {"datetime", "time", "timeit"}


def dotted(folder):
    """Such as "simulation.engine", and "" for the package itself."""
    return ".".join(folder.relative_to(PACKAGE).parts)


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imports(path):
    """The full name of everything that a file imports, inside functions too."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def folder_of(name):
    """The innermost folder that holds an imported name of the package. Every folder may use the top-level modules."""
    folder = PACKAGE
    for part in name.split(".")[1:]:
        if folder / part not in FOLDERS:
            if folder == PACKAGE and not (PACKAGE / f"{part}.py").exists():
                return "a public name, which hides its folder"
            break
        folder /= part
    return dotted(folder)


def may_import(folder):
    docstring = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))) or ""
    line = re.search(r"^May import: (.*?)\.$", docstring, re.MULTILINE | re.DOTALL)
    assert line, f"the docstring of {dotted(folder)} needs a line such as 'May import: model, simulation.engine.'"
    names, known = set(re.split(r",\s+", line[1])), set(map(dotted, FOLDERS))
    assert names <= known or names in ({"nothing"}, {"everything"}), f"{names - known} are no folders"
    return known if names == {"everything"} else names & known


def trespasses(paths, allowed):
    found = ((path, name) for path in paths for name in imports(path) if name.split(".")[0] == "jaxfb")
    return [f"{path.name} imports {name}" for path, name in found if folder_of(name) not in {"", *allowed}]


@pytest.mark.parametrize("folder", FOLDERS, ids=dotted)
def test_a_folder_imports_only_what_it_says(folder):
    assert trespasses(folder.glob("*.py"), {dotted(folder), *may_import(folder)}) == []


def test_the_modules_that_all_share_import_no_folder():
    assert trespasses(set(PACKAGE.glob("*.py")) - {PACKAGE / "__main__.py"}, ()) == []


def test_a_forbidden_import_is_seen():
    assert trespasses((PACKAGE / "simulation").glob("*.py"), {"model", "simulation"})


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]


def test_no_folders_import_each_other():
    def folders_in(folder):
        names = (name for path in folder.glob("*.py") for name in imports(path) if name.startswith("jaxfb."))
        return set(map(folder_of, names)) - {dotted(folder)}

    assert "model" in folders_in(PACKAGE / "simulation")
    assert cycle_in({dotted(folder): folders_in(folder) for folder in FOLDERS}) is None
    assert cycle_in({"a": {"b"}, "b": {"c"}, "c": {"a"}})


def test_no_modules_import_each_other():
    """Imports within a function, and those for the type checker alone, count too."""
    paths = {dotted(path.parent if path.stem == "__init__" else path.with_suffix("")): path for path in SOURCES}

    def module_of(name):
        return name if name in paths else name.rpartition(".")[0]

    def modules_in(path):
        return {module_of(name.removeprefix("jaxfb.")) for name in imports(path) if name.startswith("jaxfb.")}

    graph = {name: modules_in(path) - {name} for name, path in paths.items()}
    assert "model._model" in graph["simulation._simulate"]
    assert cycle_in(graph) is None


def test_a_class_name_means_one_thing():
    """The theory's and the simulator's `Statistics` are both released under that name."""
    names = collections.Counter(node.name for path in SOURCES for node in nodes(path) if isinstance(node, ast.ClassDef))
    assert {name for name, count in names.items() if count > 1} <= {"Statistics"}


def test_a_message_quotes_a_value_only_through_quoted():
    """A `repr` can run to any length."""
    found = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.FormattedValue) and node.conversion == ord("r") and "path" not in ast.unparse(node)
    ]
    assert found == []


def test_the_simulator_and_the_theory_share_only_the_model():
    for folder in FOLDERS:
        if (top := dotted(folder).split(".")[0]) in ("simulation", "theory"):
            assert {name.split(".")[0] for name in may_import(folder)} <= {top, "model"}, dotted(folder)


def test_the_engine_touches_no_files_threads_or_clocks():
    for path in (PACKAGE / "simulation" / "engine").rglob("*.py"):
        for name in imports(path):
            assert not [one for one in FILES | THREADS | CLOCKS if f"{name}.".startswith(f"{one}.")], (path, name)
        calls = {ast.unparse(node.func) for node in nodes(path) if isinstance(node, ast.Call)}
        assert not [call for call in calls if re.fullmatch(r"open|j?np\.(load|save|fromfile|memmap)\w*", call)], path


def test_bad_input_is_never_a_bare_error():
    """The command line reports a bare ValueError or TypeError as a bug."""
    bare = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in SOURCES
        for node in nodes(path)
        if isinstance(node, ast.Raise) and re.match(r"raise (Value|Type)Error\b", ast.unparse(node))
    ]
    assert bare == []


def test_every_public_name_is_documented():
    manual = "".join(page.read_text("utf-8") for page in (Path(__file__).parents[1] / "docs").glob("*.md"))
    in_code = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", manual.replace("```", "`")))))
    for module in (fb, fb.theory, fb.plots):
        assert [name for name in module.__all__ if name not in in_code or not getattr(module, name).__doc__] == []


def test_the_theory_and_its_figures_do_not_wait_for_scipy_s_interpolation():
    program = "import sys, jaxfb as fb; fb.theory.cv, fb.plots.histogram; assert 'scipy.interpolate' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)


def test_importing_changes_no_setting_and_starts_no_device():
    program = """
import jax
before = dict(jax.config.values)
import jaxfb
for name in jaxfb.__all__:
    getattr(jaxfb, name)
assert all(jax.config.values[name] == value for name, value in before.items())
jax.config.update("jax_num_cpu_devices", 2)  # refused once a back end has started
assert jax.device_count("cpu") == 2
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
