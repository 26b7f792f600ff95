"""The slab's objective and gradient in dolfinx-adjoint. peer.py runs this in the peer's environment, on one rank.

python peer_model.py PROBLEM.json ANSWER.json
"""

import json
import sys
import time
from pathlib import Path
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import dolfinx_adjoint as adjoint
import numpy as np
import pyadjoint
import ufl
from dolfinx import fem, mesh

DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True}


def tape(case):
    """Record J by backward Euler on the unit interval. Its controls are each step's mean flux and the thickness."""
    domain = mesh.create_unit_interval(MPI.COMM_SELF, case.cells)
    space = fem.functionspace(domain, ("Lagrange", case.degree))
    # A space for each control, as `adjoint.Constant` makes, would use up MPI's communicators.
    reals = fem.functionspace(domain, basix.ufl.real_element(domain.basix_cell(), ()))
    ends = np.concatenate([mesh.locate_entities_boundary(domain, 0, lambda x, at=at: x[0] == at) for at in (0, 1)])
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 0, ends, np.array([1, 2], dtype=np.int32)))
    heated, back = ds(1), ds(2)

    def function(space, value):
        made = adjoint.Function(space)
        made.x.array[:] = value
        return made

    *fluxes, thickness = controls = [function(reals, value) for value in (*case.flux, case.thickness)]
    old, new = function(space, case.initial_temperature), function(space, case.initial_temperature)
    flux, u, v = function(reals, 0.0), ufl.TrialFunction(space), ufl.TestFunction(space)
    # The adjoint differentiates the forms anew at each step, so they are kept as small as can be.
    rate = case.step / (case.density * case.specific_heat)
    a = (u * v + rate * case.conductivity / thickness**2 * u.dx(0) * v.dx(0)) * ufl.dx
    load = old * v * ufl.dx + rate * flux / thickness * v * heated
    problem = adjoint.LinearProblem(a, load, u=new, petsc_options=DIRECT, adjoint_petsc_options=DIRECT)
    slowness, back_temperature = 1 / (case.intercept + case.slope * new) * ufl.dx, new * back
    path = 2 * adjoint.assemble_scalar(thickness * ufl.dx)

    misfit = 0.0
    for k, (tof, temperature) in enumerate(zip(case.tof, case.T_back, strict=True)):
        if k:
            adjoint.assign(fluxes[k - 1], flux)
            problem.solve()
            adjoint.assign(new, old)
        misfit += ((path * adjoint.assemble_scalar(slowness) - tof) / case.echo_noise) ** 2 / 2
        misfit += ((adjoint.assemble_scalar(back_temperature) - temperature) / case.thermocouple_noise) ** 2 / 2
    functional = pyadjoint.ReducedFunctional(misfit, [pyadjoint.Control(control) for control in controls])
    return functional, [function(reals, control.x.array) for control in controls], problem


def main(problem_file, answer_file):
    case = SimpleNamespace(**json.loads(Path(problem_file).read_text()))
    functional, values, _problem = tape(case)  # the tape reuses the problem's solvers while the problem lives
    pyadjoint.pause_annotation()
    answer = {"value": float(functional(values)), "gradient": [part.x.array[0] for part in functional.derivative()]}
    values[-1].x.array[:] *= 1 + 1e-6
    started = time.perf_counter()
    functional(values)
    functional.derivative()
    Path(answer_file).write_text(json.dumps(answer | {"seconds": time.perf_counter() - started}))


if __name__ == "__main__":
    main(*sys.argv[1:])
