import math

import numpy as np
import pytest

from tank_control import InputError, load_rig


def rig_of(equation):
    return load_rig(
        {
            "states": {"h": {"min": 0, "max": 5}},
            "inputs": {"q": {"min": 0, "max": 4}},
            "parameters": {"area": 3},
            "equations": {"h": equation},
            "controlled": {"h": 1},
        }
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-h^2 + q", -3.5),
        ("q * 2^3**2 / h / 4", 32),
        ("q - h - area - -1e-1", -4.4),
        ("q * h^-1", 0.25),
        ("sqrt(h) * exp(q) - log(area)", 2**0.5 * math.exp(0.5) - math.log(3)),
        ("min(h, q) + max(h, area) * sign(-h) + abs(-q)", -2),
        ("sin(h) + cos(q) * tanh(.5)", math.sin(2) + math.cos(0.5) * math.tanh(0.5)),
    ],
)
def test_an_equation_is_read_as_mathematics_reads_it(text, value):
    assert rig_of(text).rates(np.array([2.0]), np.array([0.5])) == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("q - aera * h", 'Did you mean "area"'),
        ("q - ln(h)", 'Did you mean "log"'),
        ("q - (h", r"bracket|\)"),
        ("h = q", "right-hand side"),
        ("q - 2 h", r"\*"),
        ("q - t", "cannot depend on time"),
        ("q - sqrt(h, 2)", "sqrt"),
        ("__import__('os').getpid()", "equations.h"),
        ("h.real - q", "equations.h"),
        ("(" * 40 + "q - h" + ")" * 40, "30"),
        ("q" + " - h" * 600, "2000"),
    ],
)
def test_a_mistake_names_the_equation_and_the_likely_fix(text, words):
    with pytest.raises(InputError, match=words) as refusal:
        rig_of(text)
    assert "equations.h" in str(refusal.value)
