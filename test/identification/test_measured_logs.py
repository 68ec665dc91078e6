"""Other people's measurements, from the folder that MEASURED_LOGS names. docs/identify.md says where they are from."""

import os
from pathlib import Path

import pytest

from tank_control import InputError, load_rig
from tank_control.identification import LogOptions, fit_rig, read_log

pytestmark = pytest.mark.measured_logs
RIGS = Path(__file__).parents[1] / "data" / "measured"


def measured(name, rig, **options):
    path = Path(os.environ.get("MEASURED_LOGS", "measured_logs")) / name
    if not path.is_file():
        pytest.skip(f"{name} is not in the folder that MEASURED_LOGS names")
    return read_log(path, rig, LogOptions(**options))


@pytest.mark.parametrize(("free", "volts"), [((), 0.35), (("offset", "bow", "dead_zone"), 0.21)])
def test_the_cascaded_tanks_benchmark_is_predicted(free, volts):
    rig = load_rig(RIGS / "cascaded.yaml")
    estimation, validation = (
        measured(
            "cascaded_tanks_dataBenchmark.csv",
            rig,
            period=4,
            scale={"": 0.01},
            map={"lower": f"y{half}", "pump": f"u{half}"},
        )
        for half in ("Est", "Val")
    )
    result = fit_rig(rig, estimation, validation=validation, free=free, start_samples=50, hold_out=0)
    assert 100 * result.validation.scores[0].rmse <= volts


def test_a_closed_loop_quanser_log_with_an_unclipped_input_is_fitted():
    rig = load_rig(RIGS / "single.yaml")
    log = measured("quanser_ifb_data2.csv", rig, map={"pump1": "Sinal_de_Controle"}, unit={"": "cm"})
    assert fit_rig(rig, log, hold_out=0).fitted.scores[0].rmse < 0.01


def test_a_real_quadruple_tank_is_fitted_with_dead_zones():
    rig = load_rig("quanser_quadruple")
    log = measured("quadtank_usp_sine.derived.csv", rig, unit={"": "cm"})
    result = fit_rig(rig, log, hold_out=0)
    assert all(result.rig.parameters.dead_zone > 1)
    assert max(score.rmse for score in result.fitted.scores) < 0.0021


def test_a_log_with_no_input_names_what_is_missing():
    with pytest.raises(InputError, match="no input column for pump1.*--constant"):
        measured("threetank_agh.csv", load_rig(RIGS / "three.yaml"))
