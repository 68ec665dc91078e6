from pathlib import Path

import pytest

from tank_control.deployment.launch_arguments import Arguments
from tank_control.errors import InputError

DECLARED = ("plant", "record", "run", "dashboard")


def test_settings_are_told_from_the_launch_files_own_arguments_and_those_of_one_that_includes_it():
    given = {"plant": "hardware", "controller.horizon": "20", "duration": "5", "use_sim_time": "false", "rviz": "1"}
    arguments = Arguments(given, DECLARED)
    assert (arguments.changes, arguments.doubts) == ({"controller.horizon": 20, "duration": 5}, [])


def test_a_misspelt_argument_does_not_pass_in_silence():
    assert Arguments({"plnt": "hardware"}, DECLARED).doubts == ['The argument "plnt" is ignored. Did you mean "plant"?']
    with pytest.raises(InputError, match='Did you mean "controller"'):
        Arguments({"controler.horizon": "20"}, DECLARED)


def test_a_tilde_is_the_home_folder():
    assert Arguments({"record": "~/bag"}, DECLARED).path("record") == Path.home() / "bag"


@pytest.mark.parametrize(("read", "name"), [(Arguments.number, "run"), (Arguments.is_on, "dashboard")])
def test_text_of_the_wrong_kind_is_refused_by_name(read, name):
    with pytest.raises(InputError, match=f'{name}: is "first", but must be'):
        read(Arguments({name: "first"}, DECLARED), name)
