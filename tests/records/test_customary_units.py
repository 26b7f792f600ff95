"""Customary and compound units, against the factors of NIST Special Publication 811."""

import numpy as np
import pytest

from fe_thermo import InputError, read_record
from fe_thermo.readings.units import parse_quantity

FACTORS = [
    ("length", 2.54e-5, "mil|mils|MILS|thou"),
    ("wear rate", 2.54e-5 / 31_557_600, "mpy|mils/yr|mil per year"),
    ("wear rate", 2.54e-2 / 31_557_600, "ipy|in/yr"),
    ("flux", 3.154591, "Btu/hr-ft2|BTU/(hr ft^2)|Btu/h·ft²|Btu/hr/sq ft|Btu h-1 ft-2|Btuh/ft2|Btu/(hr*ft**2)"),
    ("flux", 1.135653e4, "Btu/ft2-s|BTU/FT2/SEC"),
    ("heat transfer", 5.678263, "BTU/(hr ft^2 F)|Btu/hr-ft2-°F|Btu/hr.ft2.degF|Btu/ft2-h-R|Btu/hr-ft2-deg F"),
    ("conductivity", 1.730735, "Btu/h·ft·°F|Btu/hr-ft-F|Btu/hr/ft/F|Btu-ft/hr-ft2-F"),
    ("conductivity", 0.1442279, "Btu-in/hr-ft2-F|(Btu in)/(h ft² °F)"),
    ("specific heat", 4186.8, "Btu/lb-F|Btu/lbm/R|BTU/lb°F"),
    ("density", 16.01846, "lb/ft3|pcf|lbm/ft^3|lbs/cu ft"),
    ("density", 2.767990e4, "lb/in3"),
    ("velocity", 25400, "in/us|in/µs|in/usec"),
    ("velocity", 0.3048, "ft/s|fps"),
    ("velocity slope", 0.54864, "ft/s/F|ft/s-°F"),
    ("expansion", 1.8, "in/in/F|in/in-°F|1/F|/°F"),
    ("expansion", 1.8e-6, "µin/in/F|ppm/°F"),
    ("contact resistance", 0.1761102, "hr-ft2-F/Btu|°F·h·ft²/Btu"),
    ("conductivity", 1, "W/m-K|W/mK|W/m-C"),
    ("conductivity", 100, "W/cm-K"),
    ("heat transfer", 1, "W/m2K|W/m2-C"),
    ("specific heat", 1, "J/kg-K|J/kg-C"),
]


@pytest.mark.parametrize(("quantity", "factor", "units"), FACTORS)
def test_each_spelling_has_the_published_factor(quantity, factor, units):
    found = {unit: parse_quantity(f"2 {unit}", quantity) / 2 for unit in units.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, factor), rel=1e-6)


@pytest.mark.parametrize(
    ("text", "quantity"),
    [
        ("5 mil", "fraction"),
        ("5 mil", "time"),
        ("5 mpy", "length"),
        ("5 Btu/hr-ft2-F", "conductivity"),
        ("5 Btu/hr-ft-F", "heat transfer"),
        ("5 Btu/ft2", "flux"),
        ("5 MBtu/(hr*ft^2)", "flux"),
        ("5 MBtu/hr-ft2-F", "conductivity"),
        ("5 mW/m2K", "conductivity"),
    ],
)
def test_a_unit_of_something_else_or_in_doubt_is_refused(text, quantity):
    with pytest.raises(InputError):
        parse_quantity(text, quantity)


def test_headings_may_have_them(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "time [s],a (Btu/hr-ft2),b [BTU/(hr ft^2)],c Btu/hr-ft2,wall (mils),wall2_mil\n0,1,1,1,1,1\n1,2,2,2,2,2\n"
    )
    record = read_record(path)
    for column in "abc":
        np.testing.assert_allclose(record.readings(column, "flux"), [3.154591, 6.309182], rtol=1e-6)
    for column in ("wall", "wall2"):
        np.testing.assert_allclose(record.readings(column, "length"), [25.4e-6, 50.8e-6])
