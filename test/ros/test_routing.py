from tank_control.ros.routing import route


def test_the_controller_is_asked_first_so_that_its_refusal_changes_nothing():
    changes = {"safety.timeout": 5, "estimator.type": "kalman", "controller.type": "lqi"}
    assert list(route(changes, "hardware")) == ["controller", "hardware", "estimator"]


def test_an_estimator_that_is_to_follow_the_controller_is_asked_before_it():
    changes = {"setpoint": [0.1, 0.1], "controller.type": "emc_a", "estimator.type": "auto"}
    assert list(route(changes, "simulator")) == ["estimator", "controller", "reference"]
