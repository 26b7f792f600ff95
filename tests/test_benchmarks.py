"""The benchmarks' rival is fair, their verdicts can fail, and their page has a place for every table."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return import_module


def exact_record(common, flux):
    return common.ft.Record(
        common.TIMES, dict(zip(["tof", "T_back"], common.SLAB.readings(common.TIMES, flux), strict=True))
    )


@pytest.mark.parametrize("future", [1, 10])
def test_beck_recovers_a_constant_flux_from_exact_readings(load, future):
    found = load("rivals").beck(exact_record(load("common"), 1e5), future, echo_noise=1e-10)
    np.testing.assert_allclose(found, 1e5, rtol=1e-3)


@pytest.mark.parametrize(("future", "echo_noise", "percent"), [(1, 1e-10, 0.02), (10, 1.0, 1.0)], ids=["both", "back"])
def test_beck_follows_a_varying_flux_without_delay(load, future, echo_noise, percent):
    common = load("common")
    flux = common.FLUXES["smooth"](common.TIMES)
    assert common.flux_error(load("rivals").beck(exact_record(common, flux), future, echo_noise), flux) < percent


def test_future_steps_damp_the_noise(load):
    common, beck = load("common"), load("rivals").beck
    flux = common.FLUXES["smooth"](common.TIMES)
    record = common.noisy_record(common.TIMES, common.SLAB.readings(common.TIMES, flux))
    one, eight = (common.flux_error(beck(record, future, common.ECHO_NOISE), flux) for future in (1, 8))
    assert eight < one / 5


@pytest.mark.parametrize(("value", "missed"), [(91.5, True), (92, False), (98, False), (98.5, True), (np.nan, True)])
def test_a_miss_is_marked_on_the_page_and_fails_the_run(load, monkeypatch, tmp_path, value, missed):
    run, figure = load("run"), load("common").Figure("Held", value, "%", least=92, most=98)
    (page := tmp_path / "page.md").write_text("before\n<!-- coverage -->\nstale\n<!-- /coverage -->\nafter\n")
    monkeypatch.setattr(run, "PAGE", page)
    monkeypatch.setattr(run, "apart", lambda *_: [figure])
    assert run.main(["--write", "coverage"]) == missed
    text = page.read_text()
    assert text.startswith("before\n<!-- coverage -->\n") and text.endswith("<!-- /coverage -->\nafter\n")
    assert f"| Held | {value:g} % |" in text and "stale" not in text
    assert ("missed" in text) == missed


def test_every_benchmark_loads_and_has_its_place_on_the_page(load):
    run = load("run")
    for name in run.NAMES:
        assert callable(load(name).measure)
        assert "new table" in run.replace_table(run.PAGE.read_text(encoding="utf-8"), name, "new table")


def test_the_release_and_todays_code_take_turns_and_give_medians(load):
    bench, order = object.__new__(load("release").Bench), []
    bench.then, bench.now, bench.quick = "then", "now", False

    def run(version):
        order.append(version)
        return {"seconds": len(order) ** 2}

    assert bench.both(3, run) == [{"seconds": 9}, {"seconds": 16}]
    assert order == ["then", "now"] * 3


def test_a_sample_of_the_echo_trains_has_no_silent_error(load):
    figures = {figure.name: figure for figure in load("echo_trains").measure(quick=True, seed=5)}
    assert [figure.value for name, figure in figures.items() if name.startswith("Silently")] == [0, 0]
    assert figures["Right with `expect`"].value > 85
