"""Everything that is made from the notebooks is in step with them."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "causal_notebooks"
NOTEBOOKS = sorted(
    str(p.relative_to(ROOT / "nbs"))
    for p in ROOT.glob("nbs/**/*.ipynb")
    if ".ipynb_checkpoints" not in p.parts
)


def run(tool, *arguments, cwd=ROOT, **environment):
    inherited = {
        name: value for name, value in os.environ.items() if name != "CAUSAL_NOTEBOOKS_FULL"
    }
    command = [Path(sys.executable).with_name(tool), *arguments]
    done = subprocess.run(
        command, cwd=cwd, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_project(folder, *parts):
    top = ("pyproject.toml", "settings.ini", "setup.py", "README.md", "LICENSE", "LICENSES")
    for part in (*top, *parts):
        if (ROOT / part).is_dir():
            shutil.copytree(
                ROOT / part, folder / part, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / part, folder)


def test_stored_outputs_are_clean():
    for notebook in NOTEBOOKS:
        for cell in json.loads((ROOT / "nbs" / notebook).read_text(encoding="utf-8"))["cells"]:
            for output in cell.get("outputs", []):
                assert output["output_type"] != "error" and output.get("name") != "stderr", notebook


def test_the_modules_are_the_notebooks_exports(tmp_path):
    copy_project(tmp_path, "nbs")
    run("nbdev-export", cwd=tmp_path)
    fresh, committed = (
        {
            path.relative_to(folder): path.read_text(encoding="utf-8")
            for path in folder.rglob("*.py")
        }
        for folder in (tmp_path / "causal_notebooks", PACKAGE)
    )
    assert fresh == committed


def test_the_readme_has_the_home_pages_words_and_working_links():
    "`make readme` needs Quarto, so this compares the words alone."

    def words(text):
        return "".join(re.findall(r"[a-z\d]", re.sub(r"\]\([^)]*\)|(?m:^:::.*)", "", text)))

    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for cell in json.loads((ROOT / "nbs/index.ipynb").read_text(encoding="utf-8"))["cells"][1:]:
        if cell["cell_type"] == "markdown":
            assert words("".join(cell["source"])) in words(readme), cell["source"][0]
    for link in re.findall(r'(?:\]\(|src=")(?!http|#)([^)"#]+)', readme):
        assert (ROOT / link).exists(), link


def test_importing_loads_no_heavy_library():
    loaded = run("python", "-c", "import sys, causal_notebooks; print(*sys.modules)").split()
    assert not {
        "numba",
        "cvxpy",
        "sklearn",
        "matplotlib",
        "ot",
        "scipy",
        "nbdev",
        "fastcore",
    } & set(loaded)


def test_the_wheel_runs_the_demo_with_nowhere_to_cache(tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    source.mkdir()
    copy_project(source, "causal_notebooks")
    run(
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--no-compile",
        "--target",
        installed,
        source,
    )
    # A file in each cache folder's place blocks it even for an administrator.
    for module in installed.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (blocked := tmp_path / "blocked").touch()
    script = (
        "import sys, runpy\n"
        "sys.modules['nbdev'] = sys.modules['fastcore'] = None\n"
        "import causal_notebooks\n"
        "print(causal_notebooks.__file__)\n"
        "runpy.run_module('causal_notebooks', run_name='__main__')"
    )
    places = dict.fromkeys(["XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    shown = run("python", "-c", script, "demo", cwd=tmp_path, PYTHONPATH=str(installed), **places)
    assert str(installed) in shown and re.search(r"Honest interval +0.94 +\[-2.45, 4.33\]", shown)
    assert (tmp_path / "causal-notebooks-demo.png").stat().st_size and not list(
        installed.rglob("*.nbi")
    )


def test_modules_import_each_other_in_one_style():
    for path in PACKAGE.rglob("*.py"):
        assert not re.search(r"^from causal_notebooks", path.read_text(encoding="utf-8"), re.M), (
            path
        )
