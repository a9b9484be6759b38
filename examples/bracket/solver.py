"""A stand-alone finite-element program: a tapered cantilever bracket in plane stress.

    python solver.py JOB.json RESULT.json

Units are mm, N and MPa. It knows nothing of reliability, and stands for any solver of yours.
"""

import json
import sys
from pathlib import Path

import numpy as np
import skfem
from skfem.models.elasticity import linear_elasticity

POISSON = 0.3


def tip_deflection(length, root_depth, tip_depth, thickness, youngs_modulus, force):
    if min(length, root_depth, tip_depth, thickness, youngs_modulus) <= 0:
        sys.exit("a dimension or the modulus is not positive")
    square = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 25), np.linspace(-0.5, 0.5, 5))
    along, across = square.p
    depth = root_depth + (tip_depth - root_depth) * along
    mesh = skfem.MeshQuad(np.array([length * along, depth * across]), square.t)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()))
    lame = youngs_modulus * POISSON / (1 - POISSON**2), youngs_modulus / (2 + 2 * POISSON)
    stiffness = thickness * linear_elasticity(*lame).assemble(basis)
    tip = basis.boundary(mesh.facets_satisfying(lambda x: np.isclose(x[0], length)))
    unit_load = skfem.LinearForm(lambda v, _: v[1] / tip_depth).assemble(tip)
    clamped = basis.get_dofs(lambda x: np.isclose(x[0], 0))
    return unit_load @ skfem.solve(*skfem.condense(stiffness, force * unit_load, D=clamped))


if __name__ == "__main__":
    job, result = map(Path, sys.argv[1:])
    deflection = tip_deflection(**json.loads(job.read_text()))
    # Seven digits, as many solvers print.
    result.write_text(json.dumps({"deflection": float(f"{deflection:.7g}")}))
