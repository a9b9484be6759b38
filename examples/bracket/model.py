"""Will a bracket deflect too far? Each evaluation runs a finite-element program.

    relia run examples/bracket/model.py

Finished runs are kept in bracket.sqlite in the current folder. Units are mm, N and MPa.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import relia_jax as rj

SOLVER = Path(__file__).absolute().with_name("solver.py")


@rj.external(store="bracket.sqlite", files=[SOLVER], workers=2, timeout=60)
def deflection(root_depth, tip_depth, youngs_modulus):
    """Under 1 kN, from a plate 1 mm thick. Each call has its own folder, so several can run."""
    job = {"length": 200.0, "thickness": 1.0, "force": 1000.0, "youngs_modulus": youngs_modulus}
    job |= {"root_depth": root_depth, "tip_depth": tip_depth}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.json").write_text(json.dumps(job))
        command = [sys.executable, SOLVER, "job.json", "result.json"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return json.loads(Path(folder, "result.json").read_text())["deflection"]


def margin(root_depth, tip_depth, youngs_modulus, thickness, force, allowed):
    """The deflection is linear in the force and in 1 / thickness, so those need no solver."""
    return allowed - deflection(root_depth, tip_depth, youngs_modulus) * force / 1000 / thickness


problem = rj.Problem(
    margin,
    {
        "root_depth": rj.Normal(mean=50, std=1),
        "tip_depth": rj.Normal(mean=25, std=1),
        "youngs_modulus": rj.LogNormal(mean=70e3, cov=0.04),
        "thickness": rj.Normal(mean=8, std=0.15),
        "force": rj.Gumbel(mean=2000, cov=0.15),
        "allowed": 3.0,
    },
)
