"""Properties that hold for any wall and flux, on seeded draws."""

import numpy as np
from forward_walls import SENSORS, slab, steel
from hypothesis import given, settings
from hypothesis import strategies as st
from independent.closed_form import Slab

import fe_thermo as ft

seeded = settings(derandomize=True, max_examples=15, deadline=None, database=None)
TIMES = np.arange(12.0) * 3
fluxes = st.lists(st.floats(-1e5, 4e5), min_size=len(TIMES), max_size=len(TIMES)).map(np.array)


def decades(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


def temperatures(solution):
    return np.array([solution.readings["back"], solution.surface_temperature])


@seeded
@given(fluxes, decades(-2, 2), decades(-4, 3), decades(-2, 2), st.booleans())
def test_only_the_dimensionless_numbers_matter(flux, length, time, power, moving):
    """Lengths, times and fluxes are scaled so that the Fourier, Biot and Péclet numbers and q L / k stay the same."""

    def solve(length, time, power):
        material = steel(conductivity=50 * power * length, density=7800 * power * time / length)
        wall = slab(0.02 * length, material=material, back_face=ft.BackFace(heat_transfer=900 * power))
        thickness = length * (0.02 - moving * 1e-4 * TIMES)
        return ft.simulate(wall, SENSORS, time * TIMES, power * flux, thickness=thickness)

    plain, scaled = solve(1, 1, 1), solve(length, time, power)
    np.testing.assert_allclose(temperatures(scaled), temperatures(plain), rtol=0, atol=1e-5)
    np.testing.assert_allclose(scaled.readings["tof"], length * plain.readings["tof"], rtol=1e-9)


@seeded
@given(fluxes, fluxes, st.floats(-2, 2), st.floats(0, 80), decades(-2.3, -1))
def test_superposition(first, second, factor, level, thickness):
    def solve(flux, start, ambient):
        wall = slab(thickness, start, back_face=ft.BackFace(heat_transfer=900))
        return temperatures(ft.simulate(wall, SENSORS[1:], TIMES, flux, ambient=ambient))

    together = solve(first + factor * second, level, factor * TIMES)
    np.testing.assert_allclose(together, solve(first, level, 0) + factor * solve(second, 0, TIMES), rtol=0, atol=1e-7)


@seeded
@given(fluxes, decades(-2.5, -0.7), decades(1, 2.6), st.floats(-1e4, 1e4))
def test_any_slab_follows_the_closed_form_whenever_its_clock_starts(flux, thickness, conductivity, origin):
    wall = slab(thickness, material=steel(conductivity=conductivity))
    solution = ft.simulate(wall, SENSORS, origin + TIMES, flux)
    tof, _ = Slab(thickness, conductivity=conductivity).readings(TIMES, flux)
    np.testing.assert_allclose(solution.readings["tof"], tof, rtol=0, atol=2e-12)
