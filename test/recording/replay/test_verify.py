import json
import random
from dataclasses import replace

import numpy as np
import pytest

from support.bags import Session, changed, entries, one, without, write, write_entries
from tank_control.experiments.loading import load_experiment
from tank_control.files.locations import shipped
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.definitions import Announcement
from tank_control.recording.replay.verify import verify
from tank_control.signals import Command, Estimate, Measurement, Reference, Status


@pytest.fixture
def replay(tmp_path):
    return lambda messages, **options: verify(Bag(write(tmp_path / "bag", messages)), **options)


def counts(verdict):
    (topics,) = verdict.tallies.values()
    return {name: (tally.verified, tally.unverified) for name, tally in topics.items()}


def nudged(message, name, by=None):
    """The field with its last value moved: by one bit, unless `by` is given."""
    values = getattr(message, name).copy()
    values[-1] = np.nextafter(values[-1], np.inf) if by is None else values[-1] + by
    return {name: values}


def from_elsewhere(messages):
    def moved(each):
        return replace(each, platform=json.dumps(json.loads(each.platform) | {"numpy": "1.0.4"}))

    return [moved(each) if type(each) is Announcement else each for each in messages]


def test_restarts_retuning_switches_set_points_stops_and_missed_steps_match_bit_for_bit(replay, eventful_messages):
    verdict = replay(eventful_messages)
    computed = sum(type(each) in (Estimate, Reference, Command) for each in eventful_messages)
    assert (verdict.outcome, verdict.verified, verdict.tolerance) == ("match", computed, 0.0)
    assert [tally.starts for tally in next(iter(verdict.tallies.values())).values()] == [3, 3, 4]
    assert verdict.describe().endswith(f"Match: all {computed} messages agree bit for bit.")


def one_of_each_design():
    chosen = {}
    for name in shipped("experiments"):
        experiment = load_experiment(name)
        chosen.setdefault((experiment.controller.name, experiment.estimator.name), name)
    return list(chosen.values())


@pytest.mark.parametrize("name", one_of_each_design())
def test_every_shipped_design_matches_also_in_a_second_run_and_after_a_gap(replay, name):
    session = Session(load_experiment(name, {"simulation.noise": 1e-4})).step(4).step(2, deaf=["estimator"]).step(2)
    session.restart_plant(8)
    session.step(2).restart("controller")
    assert replay(session.step(2).messages).outcome == "match"


@pytest.mark.parametrize(
    ("kind", "name", "named"),
    [
        (Measurement, "values", "estimate.measured[tank2]"),
        (Measurement, "applied", "estimate.applied[pump2]"),
        (Estimate, "state", "estimate.state[tank4]"),
        (Reference, "value", "reference.value[tank2]"),
        (Command, "input", "command.input[pump2]"),
    ],
)
def test_one_changed_bit_is_found_and_named(replay, messages, kind, name, named):
    verdict = replay(changed(messages, kind, 17, **nudged(one(messages, kind, 17), name)))
    assert verdict.outcome == "mismatch"
    assert f"Mismatch, first at step 17 (17 s): {named} was recorded as" in verdict.describe()


@pytest.mark.parametrize(
    "values",
    [
        {"answered": 5}, {"answered": 0}, {"answered": 30}, {"since": 3}, {"since": 25}, {"revision": 2},
        {"status": Status.FAILED}, {"time": 17.5}, {"detail": "x"}, {"input": np.zeros(3)},
    ],
    ids=str,
)  # fmt: skip
def test_changed_bookkeeping_is_a_mismatch_and_not_a_gap(replay, messages, values):
    (mismatch,) = replay(changed(messages, Command, 17, **values)).mismatches
    assert (mismatch.step, [each.field for each in mismatch.differences]) == (17, list(values))


def test_changed_settings_are_a_mismatch(replay, messages):
    def retuned(each):
        return replace(each, experiment=each.experiment.replace('"type": "pi"', '"type": "pi", "lambda": 77'))

    verdict = replay([retuned(each) if type(each) is Announcement else each for each in messages])
    assert verdict.mismatches[0].topic == "command"


def test_a_repeat_counts_once_but_is_checked(replay, messages, tmp_path):
    repeats = [one(messages, kind, 0) for kind in (Measurement, Estimate, Reference, Command)]
    assert replay(messages + repeats).verified == 120
    wrong = replace(repeats[3], **nudged(repeats[3], "input"))
    assert verify(Bag(write(tmp_path / "other", [*messages, wrong]))).outcome == "mismatch"


def test_the_order_of_arrival_does_not_matter(replay, eventful_messages):
    shuffled = random.Random(0).sample(eventful_messages, len(eventful_messages))
    assert replay(shuffled).outcome == "match"


def test_two_controllers_at_once_are_each_recomputed(replay, experiment):
    session = Session(experiment).step(10)
    first = session.stages["controller"]
    session.restart("controller")
    for step in range(10, 20):
        session.step()
        session.messages.append(first.answer(*(one(session.messages, kind, step) for kind in (Estimate, Reference))))
    assert counts(replay(session.messages))["command"] == (30, 0)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (Measurement, {"estimate": (40, 0), "reference": (40, 0), "command": (40, 0)}),
        (Estimate, {"estimate": (37, 0), "reference": (40, 0), "command": (37, 3)}),
        (Reference, {"estimate": (40, 0), "reference": (37, 0), "command": (37, 3)}),
        (Command, {"estimate": (40, 0), "reference": (40, 0), "command": (37, 0)}),
    ],
)
def test_messages_that_only_the_bag_lacks_cost_no_later_step(replay, messages, kind, expected):
    verdict = replay(without(messages, kind, 0, 10, 11))
    assert (counts(verdict), verdict.mismatches) == (expected, [])


def test_after_a_hole_the_rest_is_unverified_until_the_node_begins_afresh(replay, experiment):
    session = Session(experiment).step(20)
    session.retune("controller", {"controller.lambda": 30})
    verdict = replay([each for each in session.step(10).messages if each.step not in (10, 11)])
    assert counts(verdict) == {"estimate": (10, 18), "reference": (10, 18), "command": (20, 8)}
    assert "steps 12 to 19 unverified: the bag lacks messages of steps 10 to 11" in verdict.describe()
    assert verdict.describe().endswith("Match in part: 40 messages agree bit for bit, and 44 are unverified.")


def test_no_loss_from_the_bag_ever_looks_like_a_mismatch(tmp_path, eventful_messages):
    for seed in range(6):
        chance = random.Random(seed)
        kept = [each for each in eventful_messages if chance.random() > (0.02, 0.1, 0.3)[seed % 3]]
        verdict = verify(Bag(write(tmp_path / f"bag{seed}", kept)))
        assert verdict.mismatches == [] and verdict.verified, seed


def test_a_bag_begun_in_mid_run_verifies_only_what_has_no_memory(tankctl, tmp_path, messages):
    late = [each for each in messages if type(each) is Announcement or each.step >= 10]
    status, out, _ = tankctl("replay", write(tmp_path / "bag", late))
    assert status == 1 and "Nothing could be verified" in out and "match" not in out.lower()
    assert "steps 10 to 39 unverified: the node began at step 0, and that start is not in the bag" in out
    plain = Session(load_experiment("quanser_pi")).step(40).messages
    late = [each for each in plain if type(each) is Announcement or each.step >= 10]
    status, out, _ = tankctl("replay", write(tmp_path / "plain", late))
    assert status == 0 and "Match in part: 30 messages agree bit for bit, and 60 are unverified." in out


def test_measurements_alone_do_not_look_like_a_match(tankctl, tmp_path, messages):
    status, out, _ = tankctl(
        "replay", write(tmp_path / "bag", [each for each in messages if type(each) is Measurement])
    )
    assert status == 1 and "command    not in the bag" in out


def test_a_bag_with_no_commands_matches_only_in_part(replay, messages):
    assert replay(without(messages, Command)).outcome == "match in part"


def test_another_programs_commands_are_unverified(replay, messages):
    def foreign(each):
        return Command(run=each.run, step=each.step, time=each.time, input=each.input)

    verdict = replay([foreign(each) if type(each) is Command else each for each in messages])
    assert counts(verdict)["command"] == (0, 40) and "they come from another program" in verdict.describe()


def test_the_users_experiment_stands_in_for_settings_that_were_not_recorded(replay, messages, experiment):
    assert replay(without(messages, Announcement), stand_in=experiment).outcome == "match"


@pytest.mark.parametrize(("by", "outcome"), [(0.9e-6 * 22, "match"), (1.1e-6 * 22, "mismatch"), (np.nan, "mismatch")])
def test_a_bag_from_elsewhere_is_judged_by_a_millionth_of_the_range_and_says_so(replay, messages, by, outcome):
    verdict = replay(from_elsewhere(changed(messages, Command, 9, **nudged(one(messages, Command, 9), "input", by))))
    assert verdict.outcome == outcome
    assert "numpy 1.0.4 there" in verdict.describe() and "tolerance of 1e-06" in verdict.describe()
    assert "bit for bit" not in verdict.describe()


def test_a_changed_reading_is_found_in_a_bag_from_elsewhere_too(replay, messages):
    tampered = changed(messages, Measurement, 9, **nudged(one(messages, Measurement, 9), "values"))
    assert replay(from_elsewhere(tampered)).outcome == "mismatch"


def test_the_user_can_set_the_tolerance(tankctl, tmp_path, messages):
    bag = write(tmp_path / "bag", changed(messages, Command, 9, **nudged(one(messages, Command, 9), "input", 0.01)))
    assert [tankctl("replay", bag, "--tolerance", share)[0] for share in ("1e-3", "1e-4", "nan")] == [0, 1, 2]


def test_each_rig_is_checked_and_the_one_that_differs_is_named(tankctl, tmp_path, messages):
    wrong = changed(messages, Command, 3, input=np.zeros(2))
    both = [row for pair in zip(entries(messages, "/a"), entries(wrong, "/b"), strict=True) for row in pair]
    bag = write_entries(tmp_path / "bag", both)
    status, out, _ = tankctl("replay", bag, "--out", tmp_path / "out")
    assert status == 1 and "at step 3 (3 s) of rig /b, run 1: command.input[pump1]" in out
    report = json.loads((tmp_path / "out/replay.json").read_text())
    assert [run["command"]["mismatched"] for run in report["runs"]] == [0, 1]
    assert tankctl("replay", bag, "--namespace", "a")[0] == 0


OWN = """
import pathlib, tank_control
pathlib.Path("imported").touch()
class Own(tank_control.Controller):
    def step(self, estimate, reference):
        return 50 * reference.value
"""


def test_a_class_that_the_bag_names_is_imported_only_if_the_user_passes_it(tankctl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recorded_own.py").write_text(OWN)
    session = Session(load_experiment({"rig": "quanser_quadruple", "controller": "recorded_own:Own"}))
    bag = write(tmp_path / "bag", session.step(5).messages)
    (tmp_path / "imported").unlink()
    status, out, err = tankctl("replay", bag)
    assert status == 2 and "--trust recorded_own:Own" in err and "Match" not in out
    assert tankctl("replay", bag, "--set", "estimator.type=kalman")[0] == 2
    assert tankctl("export", bag, "--out", "out")[0] == 0
    assert not (tmp_path / "imported").exists()
    assert tankctl("replay", bag, "--trust", "recorded_own:Own")[0] == 0


@pytest.mark.parametrize("text", ["", "[1]", '{"format": 2}', '{"rig": {}}', '{"rig": "quanser_quadruple"}'])
def test_settings_that_make_no_sense_are_bad_input(tankctl, tmp_path, messages, text):
    broken = [replace(each, experiment=text) if type(each) is Announcement else each for each in messages]
    bag = write(tmp_path / "bag", broken)
    for words in (["replay"], ["replay", "--set", "controller.lambda=9"], ["export", "--out", tmp_path / "out"]):
        status, _, err = tankctl(*words, bag)
        assert status == 2 and str(bag) in err


def test_inputs_on_which_a_design_raises_are_a_mismatch_and_no_crash(replay):
    messages = Session(load_experiment("hdmpc_emc_b_mp")).step(5).messages
    verdict = replay(changed(messages, Estimate, 3, extra=np.zeros(1)))
    assert [(each.topic, each.step) for each in verdict.mismatches[:2]] == [("estimate", 3), ("command", 3)]
