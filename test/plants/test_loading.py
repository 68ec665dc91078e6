import pytest

from tank_control import InputError, load_rig
from tank_control.files.locations import shipped

CLEAN = """\
format: 1
tanks:
  upper: {area: 0.002, outlet: 0.00002, height: 0.3, drains_to: lower}
  lower: {area: 0.002, outlet: 0.00002, height: 0.3, max: 0.25}
pumps:
  pump: {unit: V, gain: 3.3e-6, max: 22, feeds: {upper: 0.6, lower: 0.4}}
sensors: [lower]
controlled: {lower: 0.1}
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rig.yaml").write_bytes(text.encode(encoding))
    return load_rig(tmp_path / "rig.yaml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_encoding_and_way_of_typing_gives_the_clean_file(tmp_path, encoding):
    typed = CLEAN.replace("0.002,", "20 cm²,").replace("0.00002", "2e-5").replace("0.3,", "300mm,")
    typed = typed.replace("3.3e-6", "3.3 cm^3/s/V").replace("22", "22000 mV").replace("0.6", "60 %")
    assert load(tmp_path, typed.replace("\n", "\r\n"), encoding).as_dict() == load(tmp_path, CLEAN).as_dict()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outlet: 0.00002, height: 0.3, max", "outlett: 0.00002, height: 0.3, max", 'lower.outlett: .*mean "outlet"'),
        ("max: 0.25", "max: 0.25, max: 0.2", "tanks.lower.max: is repeated"),
        ("max: 0.25", "max: 25", 'tanks.lower.max: is 25 m, above .* 0.3 m. Did you mean "25 cm"'),
        ("max: 0.25", "max: 25 s", "tanks.lower.max: .*wrong dimension"),
        ("max: 0.25", "max: .nan", "tanks.lower.max: .*not a finite number"),
        ("max: 0.25", "max: '0,25'", "decimal comma"),
        ("max: 0.25", "max: [1, 2]", "tanks.lower.max"),
        ("max: 0.25", "max: true", "tanks.lower.max: .*must be a number"),
        ("max: 0.25", "min: 0.28", "tanks.lower.min: .*not below"),
        ("max: 0.25", "drains_to: upper", "drains_to: .*loop"),
        ("drains_to: lower", "drains_to: upper", "tanks.upper.drains_to: .*loop"),
        ("drains_to: lower", "drains_to: lowr", 'tanks.upper.drains_to: .*mean "lower"'),
        ("drains_to: lower", "spills_to: {lower: 2}", "tanks.upper.spills_to.lower: .*at most 1"),
        ("upper: 0.6", "upper: 0.7", "pumps.pump.feeds: .*above 1"),
        ("gain: 3.3e-6, ", "", "pumps.pump.gain: is missing"),
        ("max: 22", "max: 22 cm", "pumps.pump.max: .*wrong dimension"),
        ("max: 22", "max: 22, dead_zone: 30", "pumps.pump.dead_zone"),
        ("{lower: 0.1}", "{lower: 10}", 'controlled.lower: .*mean "10 cm"'),
        ("{lower: 0.1}", "{}", "controlled: is empty"),
        ("[lower]", "[lower, lower]", "sensors: .*repeated"),
        ("[lower]", "[lower]\npipes: [{between: [lower], conductance: 1}]", r"pipes\[0\].between"),
        ("format: 1", "format: 2\nnovelty: 1", "format: .*newer release"),
        ("sensors", "\tsensors", "line 7"),
    ],
)
def test_a_mistake_is_named_with_its_file_key_and_mend(tmp_path, old, new, message):
    assert old in CLEAN
    with pytest.raises(InputError, match=f"rig.yaml: .*{message}"):
        load(tmp_path, CLEAN.replace(old, new))


def test_a_pump_in_units_of_flow_needs_no_gain(tmp_path):
    rig = load(tmp_path, CLEAN.replace("unit: V, gain: 3.3e-6, max: 22", "unit: L/min, max: 0.36 m^3/h"))
    assert (rig.input_max[0], rig.parameters.gain[0]) == pytest.approx((6, 1e-3 / 60))


def test_a_misspelt_name_suggests_the_shipped_one():
    with pytest.raises(InputError, match='mean "quanser_quadruple"'):
        load_rig("quanser_quadrupel")


@pytest.mark.parametrize("name", shipped("rigs"))
def test_a_shipped_rig_holds_its_operating_point_and_survives_a_round_trip(name):
    rig = load_rig(name)
    assert not rig.project(rig.set_point).reason
    assert load_rig(rig.as_dict()).file == rig.file
