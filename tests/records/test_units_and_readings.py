"""Units against their definitions, and what a record hands out."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fe_thermo import InputError, Record, read_case
from fe_thermo.readings import units
from fe_thermo.readings.units import convert, parse_quantity


@pytest.mark.parametrize(
    ("text", "quantity", "expected"),
    [
        ("45 mm", "length", 0.045),
        (0.045, "length", 0.045),
        ("4.5e-2", "length", 0.045),
        ("2 ft", "length", 0.6096),
        ("60MHz", "frequency", 6e7),
        ("100 MS/s", "frequency", 1e8),
        ("34\u00b5s", "time", 34e-6),
        ("34 \u03bcs", "time", 34e-6),
        ("2 MS", "time", 2e-3),
        ("300 K", "temperature", 26.85),
        ("-40 °F", "temperature", -40),
        ("212 Deg F", "temperature", 100),
        ("671.67 degR", "temperature", 100),
        ("9 degF", "temperature difference", 5),
        ("0.1 %", "fraction", 1e-3),
        ("50 kW/m²", "flux", 5e4),
        ("1 MW/m^2", "flux", 1e6),
        ("1 mW/m2", "flux", 1e-3),
        ("50 W/(m·K)", "conductivity", 50),
        ("12e-6 1/K", "expansion", 12e-6),
        ("1e-6/degF", "expansion", 1.8e-6),
        ("−0.45 m/(s K)", "velocity slope", -0.45),
    ],
)
def test_quantities(text, quantity, expected):
    assert parse_quantity(text, quantity) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "text", ["45 s", "4,5 mm", "1 500 mm", "mm", "", "1 9**9**9**9", "1 m/(", True, np.nan, "1e999", 10**400]
)
def test_what_is_no_length_is_refused(text):
    with pytest.raises(InputError, match="length"):
        parse_quantity(text, "length")


@pytest.mark.parametrize(
    ("quantity", "spellings"),
    [
        ("length", "cm mm um nm inch"),
        ("time", "ms us ns ps min h day"),
        ("flux", "kW/m2 MW/m2 W/cm2 W/mm2"),
        ("velocity", "km/s mm/us"),
        ("density", "g/cm3"),
        ("temperature", "K degF"),
        ("specific heat", "kJ/kg/K"),
        ("heat transfer", "kW/m2/K"),
        ("expansion", "ppm/K um/m/K"),
    ],
)
def test_the_table_agrees_with_pint(quantity, spellings):
    for unit in spellings.split():
        assert_allclose(units.common_conversion(unit, quantity)(7.0), units._ask_pint(unit, quantity)(7.0), rtol=1e-12)


def test_a_plain_file_loads_no_slow_library(tmp_path):
    (tmp_path / "r.csv").write_text("time [s],tof [µs],T [Deg C]\n0,30,26\n1,31,27\n", encoding="utf-8")
    code = (
        "import sys, fe_thermo; r = fe_thermo.read_record('r.csv'); r.readings('tof', 'time');"
        "r.readings('T', 'temperature');"
        "print({'pint', 'scipy', 'charset_normalizer', 'openpyxl', 'nptdms', 'h5py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip() == "set()"


def test_milliseconds_convert_without_a_rounding_tail():
    assert_array_equal(convert([9, 300], "ms", "time"), [0.009, 0.3])


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([0, 2, 1], [1, 2, 3], "sample 3 is at 1 s"),
        ([0, np.nan], [1, 2], "sample 2 is not finite"),
        ([0, 1], [1], "1 values for 2 times"),
        ([0, 1], ["a", "b"], "must be numbers"),
        ([[0, 1]], [1, 2], "shape"),
        ([], [], "no samples"),
    ],
)
def test_a_faulty_record_is_refused(times, values, message):
    with pytest.raises(InputError, match=message):
        Record(times, {"a": values})


def record(values, unit, name="a"):
    return Record(np.arange(len(values)), {name: values}, {name: unit})


def test_names_match_loosely_and_a_miss_suggests_the_nearest():
    back = record([300.0], "K", "T Back")
    for spelling in ("t_back", " T  BACK ", "T_back [K]"):
        assert_allclose(back.readings(spelling, "temperature"), 26.85)
    with pytest.raises(InputError, match="did you mean 'T Back'"):
        back.readings("T_bck", "temperature")
    with pytest.raises(InputError, match="could be any"):
        Record([0], {"Ab": [1], "aB": [2]}).readings("ab", "flux")


def test_the_unit_comes_from_one_place_or_two_that_agree():
    assert Record([0], {"a": [3e-5]}).readings("a", "time") == 3e-5
    assert record([30], None).readings("a", "time", "us") == 3e-5
    assert record([30], "µs").readings("a", "time", "us") == 3e-5
    assert record([30], "?s").readings("a", "time", "us") == 3e-5
    assert record([30], None, "tof_us").readings("tof", "time") == 3e-5
    with pytest.raises(InputError, match=r"states no unit.*`unit`"):
        record([30], None).readings("a", "time")
    with pytest.raises(InputError, match="is in 'ns', but `unit` says 'us'"):
        record([30], "ns").readings("a", "time", "us")
    with pytest.raises(InputError, match="'V' is not a unit of temperature"):
        record([30], "V").readings("a", "temperature")


def test_a_last_letter_is_a_unit_only_where_it_can_be_nothing_else():
    assert record([212], None, "temperature_F").readings("temperature_F", "temperature") == 100
    faces = Record([0], {"Temp_F": [80], "Temp_B": [30]}, {"Temp_F": None, "Temp_B": None})
    for doubtful, name in ((faces, "Temp_F"), (record([80], None, "TC_K"), "TC_K")):
        with pytest.raises(InputError, match="states no unit"):
            doubtful.readings(name, "temperature")


@pytest.mark.parametrize(
    ("quantity", "unit", "good", "codes"),
    [
        ("temperature", "degC", [0, 999, -200], [9.9e37, -9.9e37, 9999, -9999, -999.9, 3276.7, np.inf]),
        ("temperature", "K", [77], [0, -1]),
        ("time", "us", [30.7], [0, -1, 9999, 999.9, 9.91e37]),
        ("time", "ns", [9999, 32767], [0, 9999999]),
        ("flux", "W/m2", [0, -500, 9999], [-9999, 9.9e37]),
    ],
)
def test_fault_codes_are_missing_readings(quantity, unit, good, codes):
    readings = record(good + codes, unit).readings("a", quantity)
    assert np.isnan(readings).tolist() == [False] * len(good) + [True] * len(codes)
    with pytest.raises(InputError, match="no readings"):
        record(codes, unit).readings("a", quantity)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Temp, °F (logger 1, sensor 2)", None),
        ("Temp, °F", "S/N 7"),
        ("Temp (°F) #2", None),
        ("wall_degF_avg", None),
        ("Temp(*F)", None),
        ("T1 ℉ max", None),
        ("Fahrenheit", None),
        ("Temp °F", "C"),
        ("T", "?F"),
        ("T", "Â°F"),
    ],
)
def test_fahrenheit_anywhere_in_a_heading_is_seen_and_cannot_be_overruled(name, unit):
    assert record([212], unit, name).readings(name, "temperature") == 100
    with pytest.raises(InputError, match="but `unit` says 'degC'"):
        record([212], unit, name).readings(name, "temperature", "degC")


def test_other_units_inside_a_heading():
    assert record([30], None, "TOF, µs (gate A)").readings("tof", "time") == 3e-5
    assert record([30], None, "q [kW/m2] front").readings("q", "flux") == 3e4
    for name in ("TC (K) front", "Rate °C/min avg", "T °C or °F x"):
        with pytest.raises(InputError, match=r'states no unit.*"degC", "degF" or "K"'):
            record([30], None, name).readings(name, "temperature")


@pytest.mark.parametrize(
    ("unit", "values", "missing"),
    [
        ("degC", [-270, 22.25, 23], [0]),
        ("degF", [70.1, -454, 70.3, 2501.6, 2502, 70.2], [1, 3, 4]),
        ("K", [295.1, 3.15, 295.2], [1]),
        ("degC", [21.5, 21.6, 1200, 1200, 21.4, -200, 400], [2, 3, 5, 6]),
        ("degC", [1350, 1365, 1372, 1372, 1372, 1360], [2, 3, 4]),
        ("degC", [1350, 1365, 1372, 1380], []),
        ("degC", [-269.9, -270, -270.1], []),
        ("degC", [20, 200, 400, 600, 800, 1000, 1200], []),
        ("degC", [20, 20, 1000, 1000, 20], []),
        ("degC", [1000, 1000], []),
    ],
)
def test_the_end_of_a_thermocouples_range_is_missing_unless_the_readings_lead_there(unit, values, missing):
    assert np.flatnonzero(np.isnan(record(values, unit).readings("a", "temperature"))).tolist() == missing


@pytest.mark.parametrize("line", ["initial_temperature = {}", "missing = [1, -{}]", "[estimate]\nsmoothing = {}"])
def test_an_integer_of_400_digits_in_a_case_file(save, line):
    with pytest.raises(InputError, match=r"case\.toml: .*(initial_temperature|missing|smoothing).*too many digits"):
        read_case(save(line.format("9" * 400), "case.toml"))
