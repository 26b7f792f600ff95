"""A heat source of your own in the inversion: a plate that carries a current while a flame heats it.

The current's heat grows with the resistivity, and so with the temperature. One line of UFL adds it, and its
sensitivity and adjoint follow. Left out, it is taken for flux. The record is synthetic.

    python demos/heat_source.py
    mpirun -n 2 python demos/heat_source.py
"""

import numpy as np
from independent.plain_model import START, STEEL, measure, sensors_at
from running import output_folder, relative_error, say

import fe_thermo as ft

WIDTH, THICKNESS = 0.06, 0.02
PROBES = np.linspace(0.005, 0.055, 6)
TIMES = np.linspace(0, 20, 21)
POWER, PER_KELVIN = 4e6, 0.005  # W/m³ at 0 °C, and the resistivity's temperature coefficient


def joule_heating(form):
    """A term of the weak form. It joins the left-hand side, so a source has a minus sign."""
    return -POWER * (1 + PER_KELVIN * form.T) * form.v * form.dx


def flux(x, t):
    return 3e5 * (1 + 0.5 * np.cos(np.pi * x[0] / WIDTH)) * np.sin(np.pi * t / 20) ** 2


def shape(along, depth):
    return WIDTH * along, THICKNESS * depth


def main():
    out = output_folder(__doc__)
    record = measure(shape, (24, 10), PROBES[:, None] / WIDTH, TIMES, flux, source=(POWER, POWER * PER_KELVIN))

    wall = ft.Wall([ft.Layer(STEEL, thickness=0.018)], START, geometry=ft.Plate([WIDTH]))
    sensors = sensors_at(PROBES[:, None])
    coarse = ft.Numerics(cells=2, cell_size=0.02, substeps=1)  # The gradient is exact on any mesh.
    objective = ft.Objective(
        wall, sensors, record, ft.Estimate(initial_flux=5e4), numerics=coarse, terms=[joule_heating]
    )
    rates = [ft.taylor_test(objective, unknown) for unknown in ("flux", "thickness")]
    say(f"Taylor rates with the source: {rates[0]:.2f} for the flux, {rates[1]:.2f} for the thickness")

    result = ft.invert(wall, sensors, record, terms=[joule_heating])
    ft.write_result(result, out)
    without = ft.invert(wall, sensors, record)

    true_flux = flux([PROBES], TIMES[:, None])
    error, error_without = relative_error(result.flux, true_flux), relative_error(without.flux, true_flux)
    say(f"Flux error with the source: {100 * error:.2f} % rms; without it: {100 * error_without:.0f} %")
    say(f"Results are in {out}")
    assert min(rates) > 1.9
    assert result.converged and not result.warnings, result.warnings
    assert error < 0.03 and error_without > 0.3
    assert np.abs(result.thickness - THICKNESS).max() < 1e-6


if __name__ == "__main__":
    main()
