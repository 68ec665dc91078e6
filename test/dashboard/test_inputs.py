import pytest

from tank_control import InputError, load_experiment, load_rig
from tank_control.dashboard.fields import read_number
from tank_control.dashboard.leaks import close_leaks, open_leak, suggested_place
from tank_control.simulation.schedule import Schedule

CENTIMETRES = (100.0, "cm")


@pytest.mark.parametrize("text", ["13.5", "13,5", " 13,50 ", "135 mm", "0,135 m", "1.35e1"])
def test_a_number_may_have_a_decimal_comma_or_a_unit(text):
    assert read_number(text, "tank1", CENTIMETRES) == 0.135


@pytest.mark.parametrize("text", ["", "1,350", "1,3,5", "1,200.5", "13 5", "nan", "1e999", "3 V", "thirteen"])
def test_a_number_that_could_be_misread_is_refused(text):
    with pytest.raises(InputError, match="tank1"):
        read_number(text, "tank1", CENTIMETRES)


def heat_into_frozen(disturbances, step):
    experiment = load_experiment("truck_mpc", {"simulation.disturbances": disturbances})
    return Schedule(experiment.simulation, experiment.rig, experiment.period).inflow(step)[0]


def test_a_leak_is_not_doubled_and_closing_it_leaves_the_experiments_own_loads():
    own = load_experiment("truck_mpc").simulation.as_dict()["disturbances"]
    twice = open_leak(open_leak(own, "frozen", 50, time=60), "frozen", 50, time=120)
    closed = close_leaks(twice, ["frozen", "chilled", "uncooled"], time=180)
    assert heat_into_frozen(twice, 5) == pytest.approx(156.44)
    assert [heat_into_frozen(closed, step) for step in range(4)] == pytest.approx([106.44, 156.44, 156.44, 106.44])
    assert heat_into_frozen(open_leak(twice, "frozen", 0, time=180), 3) == pytest.approx(106.44)


@pytest.mark.parametrize(("rig", "place"), [("tclab", "heater1"), ("quanser_quadruple", "tank1")])
def test_a_leak_is_suggested_where_an_input_acts(rig, place):
    assert suggested_place(load_rig(rig)) == place
