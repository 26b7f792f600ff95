"""The coupling API: fields on other meshes, stepping from another loop, and an outside optimiser."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from independent.plain_model import START, STEEL
from running import relative_error
from scipy.optimize import minimize
from small_walls import COARSE, PULSE, SENSORS, SLAB, TIMES, WIDTH, noisy, plate, slab_record

import fe_thermo as ft


@pytest.fixture(scope="module")
def result():
    return ft.invert(plate(0.015), SENSORS, slab_record())


def space_on(height, shape=()):
    return fem.functionspace(mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [WIDTH, height]], [7, 5]), ("P", 2, shape))


@pytest.mark.parametrize("other", [False, True])
def test_the_recovered_temperature_between_samples_is_the_true_one(result, other):
    temperature = result.temperature(12.5, space_on(SLAB.thickness) if other else None)
    heights = temperature.function_space.tabulate_dof_coordinates()[:, 1]
    assert heights.max() == pytest.approx(SLAB.thickness, abs=2e-7)
    exact = SLAB.temperature(TIMES, PULSE, heights)[12:14].mean(axis=0)
    assert np.ptp(exact) > 25
    assert temperature.x.array == pytest.approx(exact, abs=0.5)


def test_a_time_or_a_mesh_beyond_the_wall_is_refused(result):
    with pytest.raises(ft.InputError, match="outside the record"):
        result.temperature(21)
    with pytest.raises(ft.InputError, match="outside the wall"):
        result.temperature(1, space_on(2 * SLAB.thickness))
    with pytest.raises(ft.InputError, match="scalar"):
        result.temperature(1, space_on(SLAB.thickness, (2,)))


def test_steps_add_up_to_the_whole_record():
    def flux(x, t):
        return 1e4 * t * (1 + 20 * x[0])

    sensors = [*SENSORS, ft.Thermocouple("slow", at=[0.03], lag=3)]
    whole = ft.simulate(plate(), sensors, TIMES, flux)
    simulation = ft.Simulation(plate(), sensors, time_step=1)
    for _ in TIMES[1:]:
        simulation.step(flux)
    assert simulation.time == TIMES[-1]
    assert simulation.readings == pytest.approx({k: v[-1] for k, v in whole.readings.items()}, rel=1e-10, abs=0)
    assert simulation.surface_temperature == pytest.approx(whole.surface_temperature[-1])
    assert simulation.temperature().x.array == pytest.approx(whole.temperature(TIMES[-1]).x.array)


def test_another_solver_changes_a_function_between_steps():
    """A lumped gas gives its heat to the wall unevenly. What the gas loses, the wall must hold."""
    functions = []

    def from_gas(form):
        functions.append(fem.Function(fem.functionspace(form.mesh, ("Lagrange", 1))))
        return -functions[0] * form.v * form.ds_heated

    simulation = ft.Simulation(plate(), SENSORS, time_step=2, numerics=COARSE, terms=[from_gas])
    gas, capacity = 900.0, 200.0
    for _ in range(8):
        mean = 300 * (gas - simulation.surface_temperature.mean())
        functions[0].interpolate(lambda x, mean=mean: 2 * mean * x[0] / WIDTH)
        simulation.step(0)
        gas -= 2 * mean * WIDTH / capacity
    held = (
        STEEL.density * STEEL.specific_heat * fem.assemble_scalar(fem.form((simulation.temperature() - START) * ufl.dx))
    )
    assert gas < 400
    assert held == pytest.approx(capacity * (900 - gas), rel=1e-8)
    assert (np.diff(simulation.surface_temperature) > 1).all()


def test_only_a_moving_simulation_changes_its_thickness():
    with pytest.raises(ft.InputError, match="moving=True"):
        ft.Simulation(plate(), SENSORS, time_step=1).step(0, thickness=0.019)


def test_scipy_minimises_the_objective():
    record = noisy(ft.simulate(plate(), SENSORS, TIMES, PULSE, numerics=COARSE))
    objective = ft.Objective(plate(0.015), SENSORS, record, numerics=COARSE)
    noise_floor = len(SENSORS) * len(TIMES) / 2

    def stop_at_the_noise(intermediate_result):
        if intermediate_result.fun < noise_floor:
            raise StopIteration

    found = minimize(objective, objective.initial, jac=True, method="L-BFGS-B", callback=stop_at_the_noise)
    flux, thickness = objective.unpack(found.x)
    assert found.fun < noise_floor
    assert relative_error(flux.T, [PULSE] * 3) < 0.1
    assert thickness == pytest.approx(SLAB.thickness, abs=3e-7)


def test_the_taylor_test_passes_a_users_term_and_fails_a_wrong_gradient():
    def radiation_and_source(form):
        radiated = 5e-8 * (form.T + 273.15) ** 4 * form.v * form.ds_heated
        return radiated - 1e9 * form.x[1] * ufl.exp(-form.t / 5) * form.v * form.dx

    class Wrong(ft.Objective):
        def __call__(self, x):
            value, gradient = super().__call__(x)
            return value, 1.01 * gradient

    whole = slab_record()
    record = ft.Record(TIMES[:9], {name: column[:9] for name, column in whole.columns.items()})
    arguments = plate(), SENSORS, record, ft.Estimate(initial_flux=1e6)
    objective = ft.Objective(*arguments, numerics=COARSE, terms=[radiation_and_source])
    assert [ft.taylor_test(objective, unknown) for unknown in ("flux", "thickness")] == pytest.approx([2, 2], abs=0.05)
    assert ft.taylor_test(Wrong(*arguments, numerics=COARSE), "flux") < 1.5
