from pathlib import Path

import pytest

from tank_control.deployment.launch_arguments import Arguments
from tank_control.errors import InputError

DECLARED = dict.fromkeys(("plant", "record", "run", "dashboard", "namespace", "use_sim_time", "log_level"), "")


def test_settings_are_told_from_the_launch_files_own_arguments_and_those_of_one_that_includes_it():
    given = {"plant": "hardware", "controller.horizon": "20", "duration": "5", "use_sim_time": "false", "rviz": "1"}
    arguments = Arguments(given, DECLARED)
    assert (arguments.changes, arguments.notes) == ({"controller.horizon": 20, "duration": 5}, [])


def test_a_misspelt_argument_does_not_pass_in_silence():
    assert Arguments({"plnt": "hardware"}, DECLARED).notes == ['The argument "plnt" is ignored. Did you mean "plant"?']
    with pytest.raises(InputError, match='Did you mean "controller"'):
        Arguments({"controler.horizon": "20"}, DECLARED)


def test_a_tilde_is_the_home_folder():
    assert Arguments({"record": "~/bag"}, DECLARED).path("record") == Path.home() / "bag"


@pytest.mark.parametrize(("read", "name"), [(Arguments.number, "run"), (Arguments.is_on, "dashboard")])
def test_text_of_the_wrong_kind_is_refused_by_name(read, name):
    with pytest.raises(InputError, match=f'{name}: is "first", but must be'):
        read(Arguments({name: "first"}, DECLARED), name)


def test_a_parents_argument_with_the_name_of_a_section_is_no_setting():
    given = {"simulation": "true", "hardware": "mock", "controller": "False", "description": "{", "global_params": []}
    arguments = Arguments(given | {"estimator": "kalman", "safety": "{timeout: 5}"}, DECLARED)
    assert arguments.changes == {"estimator": "kalman", "safety": {"timeout": 5}}
    assert len(arguments.notes) == 3 and '"hardware:=mock"' in arguments.notes[1]


@pytest.mark.parametrize(("own", "whole"), [("", "/room/"), ("b1", "/room/b1"), ("/b1", "/b1")])
def test_a_relative_namespace_nests_in_the_pushed_one(own, whole):
    arguments = Arguments({"ros_namespace": "/room", "namespace": own}, DECLARED)
    assert (arguments.namespace, arguments.notes) == (whole, [])


def test_only_what_was_given_is_passed_to_the_nodes():
    declared = DECLARED | {"use_sim_time": "false", "publish_clock": "false", "log_level": "info"}
    assert (Arguments({}, declared).clock_parameters, Arguments({}, declared).ros_arguments) == ({}, [])
    arguments = Arguments({"publish_clock": "true", "log_level": "warn"}, declared)
    assert arguments.clock_parameters == {"publish_clock": True, "use_sim_time": True}
    assert arguments.ros_arguments == ["--log-level", "warn"]
    with pytest.raises(InputError, match='log_level: is "loud"'):
        Arguments({"log_level": "loud"}, declared).ros_arguments  # noqa: B018
