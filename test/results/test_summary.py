from tank_control import simulate
from tank_control.results.summary import describe


def test_an_infeasible_plan_names_its_limit_in_the_summary():
    warm_truck = simulate("truck_mpc_terminal_set", {"simulation.initial": 12, "duration": 60})
    assert "frozen is above its max of -15 degC" in warm_truck.summary["first_softening"]
    assert "first softened plan at 0 s: infeasible" in describe(warm_truck.summary)
