import pytest

from tank_control import InputError
from tank_control.files.units import quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("300mm", "m", 0.3),
        ("20 cm²", "m^2", 0.002),
        ("3.6 m^3/h", "m^3/s", 0.001),
        ("6 L/min", "m^3/s", 1e-4),
        ("3.3 cm3/(s V)", "m^3/s/(V)", 3.3e-6),
        ("−21 °C", "degC", -21),
        ("200 kJ/K", "J/K", 2e5),
        ("5 %", "", 0.05),
        ("900 rpm", "rpm", 900),
    ],
)
def test_a_quantity_is_the_very_float_that_its_si_spelling_is(text, unit, value):
    assert quantity(text, unit) == value


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("3 cm", "m^2", "wrong dimension"),
        ("3 cmm", "m", "Did you mean"),
        ("250 K", "degC", "Celsius"),
        ("1e999", "m", "not a finite"),
        ("nan", "m", "not a finite"),
    ],
)
def test_a_bad_quantity_says_why(text, unit, message):
    with pytest.raises(InputError, match=message):
        quantity(text, unit)
