import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.build import build_wheel

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_a_shipped_model_outside_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    installed = tmp_path / "installed"
    with zipfile.ZipFile(tmp_path / build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(installed)
    assert (installed / "relia_jax/py.typed").exists()
    code = (
        "import relia_jax.cli, relia_jax.models.flange as model, sys\n"
        "assert model.__file__.startswith(sys.argv[1]), model.__file__\n"
        "sys.exit(relia_jax.cli.main(['run', 'flange', '--json', '--report', 'page.html']))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, str(installed)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["pf"] == pytest.approx(0.402, abs=0.02)
