"""The default method on records from the closed form."""

from dataclasses import replace

import numpy as np
import pytest
import slab_records as slab
from independent.closed_form import Slab
from slab_records import SENSORS, TIMES, codes, error

import fe_thermo as ft

FLUX = slab.flux()
RECORD = slab.record(FLUX)


@pytest.fixture(scope="module")
def result():
    return ft.invert(slab.wall(), SENSORS, RECORD)


def test_flux_temperature_thickness_and_noise_are_recovered_quietly(result):
    surface = slab.STEEL.temperature(TIMES, FLUX, 0.05)[:, 0]
    assert result.converged and not result.warnings and result.iterations <= 6
    assert error(result.flux, FLUX) < 0.003
    assert abs(result.thickness[0] - 0.05) < 3 * result.thickness_std[0] < 1e-7
    assert np.mean(abs(result.flux - FLUX) < 1.96 * result.flux_std) > 0.9
    assert np.mean(abs(result.surface_temperature - surface) < 1.96 * result.surface_temperature_std) > 0.9
    assert [fit.noise for fit in result.fits] == pytest.approx([1e-10, 0.05], rel=0.15)
    assert result.heat == pytest.approx(1.5e5 * 200, rel=1e-3)


def test_the_band_widens_at_the_end(result):
    assert result.flux_std[-1] > 3 * result.flux_std[len(TIMES) // 2]


def test_the_gauge_reads_the_echo_at_the_back_face_velocity(result):
    tof, back = slab.STEEL.readings(TIMES, FLUX)
    assert result.gauge_thickness == pytest.approx(tof * (3259.9 - 0.4521 * back) / 2, abs=7e-7)
    assert result.gauge_thickness.max() > 0.05 + 1e-4


@pytest.mark.parametrize(("guess", "first_flux"), [(1 / 20, 0), (2, 0), (1, 3e5), (1, 1e9)])
def test_any_start_gives_the_same_answer(result, guess, first_flux):
    other = ft.invert(slab.wall(guess=guess), SENSORS, RECORD, ft.Estimate(initial_flux=first_flux))
    assert other.converged
    assert abs(other.thickness[0] - result.thickness[0]) < 0.1 * result.thickness_std[0]
    assert (abs(other.flux - result.flux) < result.flux_std).all()


@pytest.mark.parametrize("scale", [0.02, 8.0])
def test_the_answer_scales_with_the_problem(result, scale):
    """A wall `scale` times as thick has the same temperatures at `scale`² times the time and 1/`scale` of the flux."""
    record = ft.Record(TIMES * scale**2, {"tof": RECORD.columns["tof"] * scale, "T": RECORD.columns["T"]})
    other = ft.invert(slab.wall(Slab(0.05 * scale)), SENSORS, record)
    assert other.flux * scale == pytest.approx(result.flux, abs=1.0)
    assert other.thickness_std / scale == pytest.approx(result.thickness_std, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_random_walls_and_records_are_recovered_within_their_bands(seed):
    random = np.random.default_rng(seed)
    metal = [(7800, 400, 50), (7900, 500, 15), (2700, 900, 200)][seed % 3]
    truth = Slab(10 ** random.uniform(-2.3, -0.8), *metal)
    duration = 10 ** random.uniform(-2, 1) * truth.thickness**2 * metal[0] * metal[1] / metal[2]
    times = np.linspace(0, duration, random.integers(80, 300))
    flux = slab.flux(random.choice(["smooth", "triangle"]), times, 1.0)
    flux *= random.uniform(100, 500) / np.ptp(truth.temperature(times, flux, truth.thickness))
    record = slab.record(flux, times, truth, (10 ** random.uniform(-11, -10), 0.05), seed)
    guess = 10 ** random.uniform(-1.3, 0.3)
    found = ft.invert(slab.wall(truth, guess=guess), SENSORS, record)
    assert found.converged and codes(found) == ["implausible"] * bool(abs(abs(np.log2(guess)) - 1) < 0.14)
    assert error(found.flux, flux) < 0.05
    assert abs(found.thickness[0] - truth.thickness) < 3.5 * found.thickness_std[0]
    assert np.mean(abs(found.flux - flux) < 1.96 * found.flux_std) > 0.8


@pytest.mark.parametrize("noise", [(1e-10, 0.05), (0, 0)])
def test_a_stepwise_flux_keeps_its_jumps(noise):
    steps = slab.flux("steps")
    found = ft.invert(slab.wall(), SENSORS, slab.record(steps, noise=noise), ft.Estimate(flux="stepwise"))
    assert found.converged and not found.warnings
    assert abs(found.flux - steps).max() < 0.003 * steps.max()


def test_the_bends_of_a_stepped_flux_are_not_outliers():
    steps = slab.flux("steps")
    assert not ft.invert(slab.wall(), SENSORS, slab.record(steps, noise=(1e-11, 0.02))).warnings


def test_an_echo_alone_suffices():
    found = ft.invert(slab.wall(), SENSORS[:1], RECORD)
    assert error(found.flux, FLUX) < 0.005
    assert abs(found.thickness[0] - 0.05) < 3 * found.thickness_std[0] < 1e-6


@pytest.mark.parametrize(("depth", "limit"), [(0.0, 0.02), (0.04, 0.005)])
def test_a_thermocouple_alone_suffices_with_a_known_thickness(depth, limit):
    readings = slab.STEEL.temperature(TIMES, FLUX, depth)[:, 0] + np.random.default_rng(0).normal(0, 0.05, len(TIMES))
    sensors, record = [ft.Thermocouple("T", from_back=depth)], ft.Record(TIMES, {"T": readings})
    found = ft.invert(slab.wall(guess=1), sensors, record, ft.Estimate(thickness="known"))
    assert not found.warnings and error(found.flux, FLUX) < limit
    assert (found.thickness == 0.05).all() and not found.thickness_std.any()


def test_a_starting_temperature_left_out_is_estimated_and_widens_the_bar(result):
    found = ft.invert(slab.wall(start=None), SENSORS, RECORD)
    assert found.surface_temperature[0] == pytest.approx(26, abs=3 * found.surface_temperature_std[0])
    assert 0 < found.surface_temperature_std[0] < 0.03
    assert abs(found.thickness[0] - 0.05) < 3 * found.thickness_std[0]
    assert found.thickness_std[0] > result.thickness_std[0]


def test_the_thickness_bar_allows_for_rounded_readings_that_repeat():
    flux, scores = slab.flux("triangle"), []
    for thickness in 0.05 + np.arange(8) * 0.21e-6:  # across one step of the clock
        tof, back = Slab(thickness).readings(TIMES, flux)
        found = ft.invert(slab.wall(), SENSORS, ft.Record(TIMES, {"tof": tof.round(9), "T": back.round(1)}))
        assert not found.warnings
        scores.append((found.thickness[0] - thickness) / found.thickness_std[0])
    assert 0.3 < np.sqrt(np.mean(np.square(scores))) < 1.7


def test_a_damaged_record_is_bridged_and_its_outliers_are_listed():
    times = np.delete(TIMES + np.random.default_rng(1).uniform(-0.5, 0.5, len(TIMES)), range(120, 132))
    flux = slab.flux(times=times)
    tof, back = slab.record(flux, times).columns.values()
    slipped = [0, 40, 90, 91, 92, 93, 94, 150]
    tof[slipped] += 2e-7
    tof[170] += 1.2e-9
    back[60] -= 0.6
    tof[20:26] = back[100:110] = np.nan
    found = ft.invert(slab.wall(), SENSORS, ft.Record(times, {"tof": tof, "T": back}))
    assert codes(found) == ["outliers"] and f"'T', at {times[60]:.0f} s" in found.warnings[0].message
    assert [np.flatnonzero(fit.outliers).tolist() for fit in found.fits] == [[*slipped, 170], [60]]
    assert error(found.flux, flux) < 0.005 and abs(found.thickness[0] - 0.05) < 1e-7


@pytest.mark.parametrize(
    ("wrong", "cause", "change", "innocent"),
    [
        ({"conductivity": 25}, "conductivity", 1.0, "velocity slope"),
        ({"conductivity": 48}, "conductivity", 50 / 48 - 1, "velocity slope"),
        ({"conductivity": 49.7}, "conductivity", 50 / 49.7 - 1, "thermocouple offset"),
        ({"velocity": {"shear": ft.Linear(3260.1, -0.46)}}, "velocity_slope", 0.4521 / 0.46 - 1, "conductivity"),
    ],
)
def test_a_wrong_material_is_reported_with_its_value(wrong, cause, change, innocent):
    found = ft.invert(slab.wall(**wrong), SENSORS, RECORD)
    assert found.converged and codes(found) == ["misfit"] and not found.refined
    assert cause.replace("_", " ") in found.warnings[0].message and innocent not in found.warnings[0].message
    assert {line.source: line.change for line in found.explanations}[cause] == pytest.approx(change, rel=0.05)
    assert error(found.flux, FLUX) < 0.1


@pytest.mark.parametrize("gap", [200, 800, 2600, 50_000])
@pytest.mark.parametrize("empty_rows", [False, True])
def test_a_long_gap_is_bridged_with_the_heat_that_came_in_it(gap, empty_rows):
    times = np.concatenate([np.arange(150.0), np.linspace(150, 150 + gap, 400), 151 + gap + np.arange(150.0)])
    heating = 1e5 * np.exp(-times / 300) + 5e4 * np.sin(times / 40) * (abs(times - 150 - gap / 2) > gap / 2 - 50)
    inside = (times >= 150) & (times <= 150 + gap)
    whole, kept = slab.record(heating, times), ~inside | empty_rows
    record = ft.Record(times[kept], {k: np.where(inside, np.nan, v)[kept] for k, v in whole.columns.items()})
    found = ft.invert(slab.wall(), SENSORS, record)
    assert found.converged and not found.warnings and (found.times == record.times).all()
    assert error(found.flux[~inside[kept]], heating[~inside]) < (0.02 if gap < 3000 else 0.03)  # a rougher prior
    assert found.heat == pytest.approx(np.trapezoid(heating, times), rel=1e-3)


@pytest.mark.parametrize(
    ("interval", "jump", "kind"), [(10, 60.5, "smooth"), (5, 60.5, "stepwise"), (10, 63, "smooth")]
)
def test_a_jump_between_coarse_samples_does_not_make_the_flux_zigzag(interval, jump, kind):
    fine = np.arange(3001) / 10
    heating = 2e5 * ((fine > jump) & (fine < jump + 120))
    whole, rows = slab.record(heating, fine), slice(None, None, 10 * interval)
    record = ft.Record(fine[rows], {name: column[rows] for name, column in whole.columns.items()})
    found = ft.invert(slab.wall(), SENSORS, record, ft.Estimate(flux=kind))
    assert not found.warnings and np.median(abs(found.flux - heating[rows])) < 2e3


def test_a_flux_that_swings_at_every_sample_is_reported():
    swinging = FLUX + 1e5 * (-1.0) ** np.arange(len(TIMES))
    readings = slab.STEEL.temperature(TIMES / 4, swinging, 0.049)[:, 0]
    sensors = [ft.Thermocouple("T", from_back=0.049, noise=0.1)]
    found = ft.invert(
        slab.wall(guess=1), sensors, ft.Record(TIMES / 4, {"T": readings}), ft.Estimate(thickness="known")
    )
    assert codes(found) == ["unresolved"]


def test_a_stuck_thermocouple_that_passes_for_growth_is_reported():
    record = ft.Record(TIMES[:60], {"tof": RECORD.columns["tof"][:60], "T": RECORD.columns["T"][0] + 0 * TIMES[:60]})
    assert "growth" in codes(ft.invert(slab.wall(), SENSORS, record, ft.Estimate(thickness="changing")))


def test_a_stated_noise_is_used_and_one_far_too_small_is_reported():
    stated = ft.invert(slab.wall(), [ft.Echo("tof", noise=3e-10), ft.Thermocouple("T", noise=0.1)], RECORD)
    assert [fit.noise for fit in stated.fits] == [3e-10, 0.1] and not stated.warnings
    hopeful = ft.invert(slab.wall(), [SENSORS[0], ft.Thermocouple("T", noise=0.005)], RECORD)
    assert codes(hopeful) == ["misfit"] and "stated noise" in hopeful.warnings[0].message


def test_leaving_the_range_of_a_table_or_a_material_is_reported():
    law = ft.Table([(t, 3259.9 - 0.4521 * t) for t in (0, 1000)])
    assert not ft.invert(slab.wall(velocity={"shear": law}, valid_range=(0, 400)), SENSORS, RECORD).warnings
    found = ft.invert(slab.wall(valid_range=(0, 150)), SENSORS, RECORD)
    assert codes(found) == ["out-of-range"] and "0 to 150" in found.warnings[0].message


def test_an_iteration_cut_short_says_so():
    found = ft.invert(slab.wall(), SENSORS, RECORD, ft.Estimate(max_iterations=1))
    assert not found.converged and found.iterations == 1 and codes(found)[0] == "not-converged"


def test_the_budget_is_what_inverting_with_each_input_moved_gives(result):
    sizes = {
        "velocity": 1e-3,
        "delay": 1e-9,
        "initial_temperature": 0.01,
        "density": 1e-4,
        "thermocouple_position": 1e-4,
    }
    found = ft.invert(slab.wall(), SENSORS, RECORD, ft.Estimate(refine=False), ft.Uncertainty(**sizes))
    budget = {line.source: line for line in found.budget}
    assert set(budget) == {*sizes, "noise"} and not result.budget
    assert [line.thickness for line in found.budget] == sorted((line.thickness for line in found.budget), reverse=True)
    assert budget["velocity"].thickness == pytest.approx(0.05 * 1e-3, rel=0.1)
    assert budget["delay"].thickness == pytest.approx(3248 * 1e-9 / 2, rel=0.05)
    assert found.thickness_std[0] ** 2 == pytest.approx(sum(line.thickness**2 for line in found.budget))
    for source, wall in ("initial_temperature", slab.wall(start=26.01)), ("density", slab.wall(density=7800.78)):
        moved = ft.invert(wall, SENSORS, RECORD)
        assert budget[source].thickness == pytest.approx(abs(moved.thickness[0] - result.thickness[0]), rel=0.15)
    assert budget["density"].flux == pytest.approx(1e-4 * np.sqrt(np.mean(FLUX**2)), rel=0.15)


def test_a_short_pulse_on_a_plate_is_not_read_from_the_thermocouples_noise():
    """The heat never reaches the back face, which a careless reduced basis would make it seem to."""
    times = np.linspace(0, 1.5, 61)
    flux = slab.flux(times=times, peak=3e6)
    sensors, columns = [], {}
    for n, x in enumerate([0.02, 0.06]):
        sensors += [ft.Echo(f"tof{n}", at=[x]), ft.Thermocouple(f"T{n}", at=[x])]
        columns |= {f"{k}{n}": v for k, v in slab.record(flux, times, noise=(1e-10, 0.005), seed=n).columns.items()}
    found = ft.invert(replace(slab.wall(), geometry=ft.Plate([0.08])), sensors, ft.Record(times, columns))
    assert found.converged and not found.warnings and found.iterations <= 6
    assert max(error(column, flux) for column in found.flux.T) < 0.02


def test_a_constant_thickness_has_no_loss_even_by_round_off():
    assert not ft.invert(slab.wall(), SENSORS, slab.record(slab.flux("triangle"))).thickness_loss.any()
