import ast
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ROWS = [
    ["_core"],
    ["probability", "signals", "execution", "io"],
    ["reliability", "fatigue", "dynamics"],
    ["bayes", "design"],
    ["report", "models"],
    ["cli"],
]
ROW_OF = {package: row for row, packages in enumerate(ROWS) for package in packages}
PUBLIC = ["", ".bayes", ".design", ".dynamics", ".fatigue", ".io", ".report", ".signals"]


def imported_packages(path):
    """The packages of ours that a file imports, also inside functions."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for top, package, *_ in (f"{name}.".split(".") for name in names):
            if top == "relia_jax" and package != "__version__":
                # The top level gathers names from the reliability row and below.
                yield package if package in ROW_OF else "reliability"


def test_a_package_imports_only_from_rows_below_its_own():
    paths = list(ROOT.glob("relia_jax/*/*.py"))
    assert {path.parent.name for path in paths} == set(ROW_OF)
    offences = [
        (str(path.relative_to(ROOT)), package)
        for path in paths
        for package in imported_packages(path)
        if package != path.parent.name and ROW_OF[package] >= ROW_OF[path.parent.name]
    ]
    assert offences == []


def test_importing_loads_no_slow_library_and_starts_no_backend():
    code = (
        "import sys, relia_jax.cli.run, relia_jax.fatigue, relia_jax.signals, relia_jax.dynamics\n"
        "import jax; jax.config.update('jax_num_cpu_devices', 2)\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    slow = {"arviz", "numpyro", "pandas", "matplotlib", "scipy.stats", "distributed", "optax"}
    assert slow.isdisjoint(loaded.stdout.split())


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_exists_and_is_in_the_reference(package):
    module = import_module(f"relia_jax{package}")
    documented = set(re.findall(r"\w+", (ROOT / "docs/interface.md").read_text("utf-8")))
    assert [name for name in module.__all__ if not hasattr(module, name)] == []
    assert [name for name in module.__all__ if name not in documented] == []
