import control
import numpy as np
import pytest
from scipy.signal import chirp

from support.designs import varied
from support.synthetic_logs import columns_of, log_of
from tank_control import InputError, linear_system, load_rig
from tank_control.identification import frequency_responses

COUPLED, QUADRUPLE = load_rig("quanser_coupled"), load_rig("quanser_quadruple")
TIME = np.arange(900.0)


def responses_to(rig, swings, truth=None, **options):
    inputs = (truth or rig).operating_point.input + np.column_stack(swings)
    return frequency_responses(rig, log_of(rig, columns_of(truth or rig, inputs, **options)))


def expected(rig, response):
    system = control.c2d(linear_system(rig), 1.0)[rig.outputs.index(response.output), rig.inputs.index(response.input)]
    return system(np.exp(1j * response.frequency))


@pytest.mark.parametrize("method", ["linear", "logarithmic"])
def test_a_chirp_measures_the_true_rig_and_the_model_stands_beside_it(method):
    truth = load_rig(varied("quanser_coupled", {"pumps.pump1.gain": 4.3e-6}))
    (response,) = responses_to(COUPLED, [0.5 * chirp(TIME, 0.002, 900, 0.06, method)], truth, noise=1e-4)
    assert response.frequency[0] < 0.03 and response.frequency[-1] > 0.25
    assert response.measured == pytest.approx(expected(truth, response), rel=0.06)
    assert response.model == pytest.approx(expected(COUPLED, response), rel=0.02)


def test_a_sine_gives_one_point_from_a_broken_number_of_cycles_and_a_start_far_from_rest():
    (response,) = responses_to(COUPLED, [np.sin(0.0523 * TIME)], start=[0.12, 0.12], noise=5e-4)
    assert response.frequency == pytest.approx([0.0523], rel=1e-3)
    assert response.measured == pytest.approx(expected(COUPLED, response), rel=0.02)
    assert response.phase(response.measured) == pytest.approx([-2 * np.degrees(np.arctan(0.0523 * 15.23)) - 1.5], abs=1)


def test_two_pumps_at_two_frequencies_give_all_four_responses():
    responses = responses_to(QUADRUPLE, [0.5 * np.sin(0.05 * TIME), 0.5 * np.sin(0.13 * TIME)], noise=1e-4)
    assert len(responses) == 4
    for response in responses:
        assert response.measured == pytest.approx(expected(QUADRUPLE, response), rel=0.03)


def test_pumps_that_move_together_give_their_joint_response():
    for response in responses_to(QUADRUPLE, [0.5 * np.sin(0.05 * TIME)] * 2):
        assert response.measured == pytest.approx(response.model, rel=0.02) and "pump2" in response.warnings[0]


def test_pumps_that_cannot_be_told_apart_and_a_step_are_refused():
    with pytest.raises(InputError, match="move one at a time"):
        responses_to(QUADRUPLE, [np.sin(0.05 * TIME), np.cos(0.05 * TIME)], noise=5e-4)
    with pytest.raises(InputError, match="no input that swings"):
        responses_to(COUPLED, [1.0 * (TIME > 100)])
