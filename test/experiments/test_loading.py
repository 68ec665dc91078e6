import pytest

from tank_control import Experiment, InputError, load_experiment, load_rig
from tank_control.experiments.loading import change
from tank_control.experiments.overrides import parse_assignments
from tank_control.files.documents import dump_yaml
from tank_control.files.locations import shipped
from tank_control.simulation.offline import OfflineLoop

OWN = """
from tank_control import Controller

class Off(Controller):
    def step(self, estimate, reference):
        return [0.0]
"""


@pytest.mark.parametrize("name", shipped("experiments"))
def test_a_shipped_experiment_is_described_and_starts(name):
    experiment = load_experiment(name)
    assert experiment.file.description
    assert OfflineLoop(Experiment.from_json(experiment.to_json())).step().command.status <= 1


def test_a_rig_is_found_beside_its_experiment_and_travels_with_it(tmp_path):
    (tmp_path / "mine.yaml").write_text(dump_yaml(load_rig("quanser_single").as_dict()))
    (tmp_path / "run.yaml").write_text("rig: mine.yaml\nsimulation: {true_rig: mine.yaml}")
    text = load_experiment(tmp_path / "run.yaml").to_json()
    (tmp_path / "mine.yaml").unlink()
    assert OfflineLoop(Experiment.from_json(text)).step().true.state == [0.15]


def test_flags_reach_into_the_rig_and_into_lists():
    document = {"rig": "quanser_single", "reference": {"type": "steps", "steps": [{"at": 1, "value": 0.1}]}}
    flags = ["rig.tanks.tank1.max=20 cm", "reference.steps[0].value=[12 cm]", "duration:=5 min"]
    experiment = load_experiment(document, parse_assignments(flags))
    assert (experiment.rig.state_max, experiment.last_step) == ([0.2], 300)
    assert experiment.reference.settings.steps[0].value == [0.12]


def test_a_new_type_starts_its_section_afresh_whatever_the_order_of_the_flags():
    document = {"rig": "quanser_single", "reference": {"type": "sine", "phase": 9, "project": False}}
    experiment = load_experiment(document, {"reference.to": 0.2, "reference.type": "ramp"})
    assert experiment.file.reference == {"type": "ramp", "to": 0.2, "project": False}
    assert load_experiment(document, {"reference.type": "sine"}).reference.settings.phase == 9


def test_code_is_imported_for_the_users_own_file_but_not_for_a_bag_or_the_network(tmp_path, monkeypatch):
    (tmp_path / "own_law.py").write_text(OWN)
    (tmp_path / "run.yaml").write_text("rig: quanser_single\ncontroller: own_law:Off")
    own = load_experiment(tmp_path / "run.yaml")
    assert OfflineLoop(own).step().command.input == [0]
    recorded = Experiment.from_json(own.to_json())
    remote = change(load_experiment({"rig": "quanser_single"}), {"controller.type": "own_law:Off"})
    for experiment in (recorded, load_experiment(recorded, {"period": 2}), remote):
        with pytest.raises(InputError, match="controller.type: .*never from a bag or the network"):
            experiment.check()
    monkeypatch.chdir(tmp_path)
    recorded = Experiment.from_json(own.to_json())
    assert load_experiment(recorded, {"controller.type": "own_law:Off"}).controller.kind.__name__ == "Off"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"perod": 1}, 'perod: .*mean "period"'),
        ({"period": 0}, "period: is 0 s"),
        ({"period.x": 0, "period": 1}, "single value"),
        ({"controller.type": "manuel"}, 'controller.type: .*mean "manual"'),
        ({"controller.type": "nowhere:Thing"}, "controller.type: cannot load"),
        ({"controller.type": "json:loads"}, "subclass of tank_control.Controller"),
        ({"controller.inptu": 1}, 'controller.inptu: .*mean "input"'),
        ({"controller.input": 30}, "controller.input: .*0 to 22 V"),
        ({"controller": [1]}, "controller: "),
        ({"reference.value": [0.1, 0.1]}, "reference.value: has 2 values but needs 1"),
        ({"safety.timeout": 0.5}, "safety.timeout: .*shorter than the period"),
        ({"rig.tanks.tank1.area": -1}, "rig.tanks.tank1.area"),
        ({"rig": 3}, "rig: "),
        ({"format": 2}, "newer release"),
    ],
)
def test_a_bad_setting_is_named_with_its_file_and_key(tmp_path, changes, message):
    (tmp_path / "run.yaml").write_text("rig: quanser_single")
    with pytest.raises(InputError, match=f"run.yaml: .*{message}"):
        OfflineLoop(load_experiment(tmp_path / "run.yaml", changes))


def test_a_rig_given_as_an_experiment_says_what_to_write():
    with pytest.raises(InputError, match='starts "rig: quanser_single"'):
        load_experiment("quanser_single")


@pytest.mark.parametrize(
    "changes",
    [{"rig": "a.yaml"}, {"simulation": {"true_rig": "a.yaml"}}, {"reference": {"type": "table", "file": "a.csv"}}],
)
def test_the_network_cannot_make_a_node_read_a_file(changes):
    with pytest.raises(InputError, match="never from the network"):
        change(load_experiment({"rig": "quanser_single"}), changes)
