"""The tutorial's files, commands and figures are those of demos/tutorial.py, and its pictures show what they should."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tutorial

import fe_thermo as ft
from fe_thermo.cli.main import main
from fe_thermo.plots.headline import wears

PAGE = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text(encoding="utf-8")
FIGURE = r"(-?\d+\.?\d*) ± (\d+\.?\d*)"


def assert_alike(shown, printed):
    """Each value and each ± agrees to a fifth of that ±, so that a change in a last digit does not fail."""
    shown, printed = (np.array(re.findall(FIGURE, text), float) for text in (shown, printed))
    assert shown.size and shown.shape == printed.shape
    assert (abs(shown - printed) <= 0.2 * shown[:, 1:]).all(), f"the page has\n{shown}\nand the run gives\n{printed}"


def test_the_page_s_commands_give_what_it_shows(tmp_path, monkeypatch, capsys):
    truth = tutorial.write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL) == [tutorial.CASE, tutorial.UNCERTAINTY]
    logged, *shown = re.findall(r"```text\n(.*?)```", PAGE, re.DOTALL)
    assert Path("logger.csv").read_text(encoding="utf-8").startswith(logged)

    for command in re.findall(r"^fe-thermo (invert .*)", PAGE, re.MULTILINE):
        assert main([*command.split(), "--no-plot"]) == 0
    assert_alike("".join(shown), capsys.readouterr().out)
    assert_alike("\n".join(re.findall(r"^\|.*", PAGE, re.MULTILINE)), "\n".join(tutorial.check(tmp_path, truth)))


@pytest.mark.parametrize(("change", "expected"), [(1e-15, False), (1e-7, True)])
def test_rounding_error_in_a_constant_thickness_is_not_drawn_as_wear(change, expected):
    record = ft.Record(np.arange(10.0), {"T": 21 + 0.01 * np.arange(10.0) ** 2})
    result = ft.invert(tutorial.WALL, [ft.Thermocouple("T")], record, ft.Estimate(thickness="known"))
    assert wears(replace(result, thickness=result.thickness * np.linspace(1, 1 - change, 10))) is expected
