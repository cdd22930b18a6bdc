"""Models whose statistics step as the delay passes a spike of the drive, or hang on the rounding of a voltage."""

import jax
import numpy as np
import pytest

import jaxfb as fb
from jaxfb.theory._driver import evaluate
from jaxfb.theory._moments import SUMMARY
from jaxfb.theory._request import Request
from tests.reference import model_of

# In one structure, since each is compiled anew.
PACED = model_of("drive above threshold, inhibitory").replace(inhibition_rate=0.0, weight=0.0, shunt=0.6)
HIGH_RESET = PACED.replace(jump=3.0, refractory=0.0, reset=14.999, drive=20.0, rate=500.0, delay=1e-4)
AT_THRESHOLD = PACED.replace(refractory=2e-3, reset=0.0, drive=15.0, rate=20.0, delay=12e-3)


def test_fifty_spikes_of_the_drive_fit_just_within_the_delay(double):
    """The value is that of an independent simulator."""
    found = fb.theory.statistics(HIGH_RESET)
    assert found.ttl_atom == pytest.approx(0.0196075, rel=1e-5) and found.error < 1e-3


@pytest.mark.parametrize(("step", "side"), [("spike", -1e-5), ("spike", -3e-3), ("spike", 1e-5), ("recovery", 2.7e-3)])
def test_the_stated_error_holds_for_a_clock_beside_a_step(double, step, side):
    """The impulse comes just before or after the second spike, or the end of its refractoriness."""
    r, period = 1.5e-3, 1.5e-3 + 10e-3 * np.log(21 / 4)
    delay = (2 * period + r * (step == "recovery")) * (1 + side)
    spikes, s = divmod(delay, period)
    voltage = 0.4 * (19 - 21 * np.exp((r - s) / 10e-3))
    isis = np.append(np.full(int(spikes), period), period if s < r else s + 10e-3 * np.log((19 - voltage) / 4))
    request = Request.of(PACED.replace(rate=0.0, delay=delay), None, 1, SUMMARY.needs)
    found, error, _ = evaluate(SUMMARY, request, refine=False)  # its values are not masked
    assert found["mean"] == pytest.approx(isis.mean(), rel=min(float(error), 1e-3))
    assert found["ttl_atom"] == pytest.approx(1 / len(isis), rel=1e-8)
    assert found["cv"] == pytest.approx(isis.std() / isis.mean(), rel=float(error))


@pytest.mark.slow
@pytest.mark.parametrize("function", [fb.theory.fano, fb.theory.time_to_live])
def test_a_statistic_that_the_lattice_blurs_is_refused(double, function):
    with pytest.raises(fb.NoAnswerError, match="does not resolve"):
        function(HIGH_RESET, resolution=4)


@pytest.mark.parametrize(
    "changes",
    [
        {"jump": 0.01865, "reset": 14.9624, "drive": 20.32, "rate": 5000.0, "delay": 3.17e-4, "shunt": 0.23},
        {"jump": 0.65, "reset": 14.78125, "drive": 17.409, "rate": 180.0, "delay": 4.682e-3, "refractory": 5.6e-5},
    ],
    ids=["peaks", "refractory"],
)
def test_the_stated_error_holds_with_input_beside_a_step(double, changes):
    model = HIGH_RESET.replace(**changes)
    found, error, _ = evaluate(SUMMARY, Request.of(model, None, 1, SUMMARY.needs), refine=False)
    simulated = fb.simulate(model, 10**6, precision="double")
    assert abs(found["mean"] / simulated.mean - 1) < error + 3 * simulated.mean_stderr / simulated.mean < 0.05


@pytest.mark.slow
def test_only_the_point_beside_a_step_is_refined(double):
    """So the other has the same value in the sweep as it has alone, or under vmap."""
    sweep = PACED.replace(rate=0.0, delay=[3e-3, 2 * (1.5e-3 + 10e-3 * np.log(21 / 4)) * (1 - 1e-5)])
    first = evaluate(SUMMARY, Request.of(sweep, None, 1, SUMMARY.needs), refine=False)
    found = fb.theory.statistics(sweep)
    assert first.resolved.tolist() == [True, False] and found.resolved.all()
    assert found.mean[0] == first.values["mean"][0] and found.error[0] == first.error[0]


@pytest.mark.slow
def test_the_isi_law_counts_them_all_too(double):
    assert fb.theory.isi_law(HIGH_RESET).ttl_atom(1e-4) == pytest.approx(0.0196075, rel=1e-3)


@pytest.mark.slow
def test_single_precision_answers_within_its_error_or_refuses():
    for jump, mean in ((1e-5, 199.74e-3), (1e-3, 153.69e-3)):
        found = fb.theory.statistics(AT_THRESHOLD.replace(jump=jump))
        assert abs(found.mean / mean - 1) < found.error + 5e-5
    high = HIGH_RESET.replace(delay=1.01e-4)
    with jax.enable_x64(True):
        right = float(fb.theory.mean(high))
    found = fb.theory.statistics(high)
    assert abs(found.mean / right - 1) < found.error
    regular = HIGH_RESET.replace(jump=2.78245e-3, reset=14.929091, drive=15.029921, rate=15.0, delay=0.6855)
    simulated = fb.simulate(regular, 10**5, precision="double")
    found, error, _ = evaluate(SUMMARY, Request.of(regular, None, 1, SUMMARY.needs), refine=False)
    assert 0.01 < abs(found["cv"] / simulated.cv - 1) < error  # its 57 even ISIs are too short for the lattice
    with pytest.raises(fb.NoAnswerError, match="double precision"):  # rounding moves the reset past the 50th spike
        fb.theory.mean(HIGH_RESET, resolution=4)
