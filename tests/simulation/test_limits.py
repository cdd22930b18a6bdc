import jax
import numpy as np
import pytest

import jaxfb as fb
from tests.simulation.checks import INHIBITED


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("isis", value) for value in (0, -1, 2.5, np.nan, 1e16, "many")],
        *[("seed", value) for value in (-1, 2**64, 0.5)],
        *[("max_isi", value) for value in (0.0, np.inf, [1.0, 2.0])],
        ("neurons", 0),
        ("bins", 10**7),
        ("lags", 65),
        ("precision", "half"),
        ("max_inputs", 10**9),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        fb.simulate(INHIBITED, **{name: value})


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"delay": 1e4}, "delay spans"), ({"tau": 1e-30}, "tau is 1e-30"), ({"rate": np.ones(10**6)}, "lower bins")],
)
def test_sizes_past_the_limits(changes, message):
    with pytest.raises(ValueError, match=message):
        fb.simulate(INHIBITED.replace(**changes))


@pytest.mark.parametrize("arguments", [{}, {"spikes": 1, "duration": 1.0}, {"spikes": 10**9}, {"duration": 1e12}])
def test_trains_need_one_finite_size(arguments):
    with pytest.raises(ValueError, match=r"spikes|duration"):
        fb.spike_trains(INHIBITED, **arguments)


def test_a_key_is_no_seed():
    with pytest.raises(fb.BadInputError, match="seed must be a whole number, not a JAX key"):
        fb.simulate(INHIBITED, seed=jax.random.key(4))


@pytest.mark.parametrize("trains", [[np.arange(9000.0), np.arange(8000.0)], [[0.1] * 9000] * 2, ["0.1\n" * 9000]])
def test_an_error_quotes_no_more_than_a_line(trains):
    with pytest.raises(fb.BadInputError, match="input_times must be") as error:
        fb.replay(INHIBITED, trains)
    assert len(str(error.value)) < 200 and "\n" not in str(error.value)


def test_an_autapse_that_is_lost_in_refractoriness_earns_a_note(cli, recwarn):
    fb.simulate(INHIBITED.replace(refractory=8e-3, delay=[1e-3, 8e-3]), 1e3)
    assert not recwarn
    lost = INHIBITED.replace(refractory=9e-3)
    for call in (lambda: fb.simulate(lost, 1e3), lambda: fb.spike_trains(lost, spikes=1), lambda: fb.replay(lost, [1])):
        with pytest.warns(UserWarning, match=r"no effect: its delay \(0.008 s\).*refractory period \(0.009 s\)"):
            call()
    for command in ("simulate", "theory"):
        outcome = cli(
            command,
            *["--neuron", "binding", "--tau", "10ms", "--rate", "150Hz", "--refractory", "2ms"],
            "--feedback=inhibitory",
            "--delay=1ms",
        )
        assert outcome.status == 0 and "the autapse has no effect" in outcome.err


def test_simulate_cannot_be_traced():
    with pytest.raises(TypeError, match="theory"):
        jax.grad(lambda model: fb.simulate(model).cv)(INHIBITED)


def test_a_silent_neuron_ends_with_the_remedy():
    silent = INHIBITED.replace(tau=1e-12)
    with pytest.raises(fb.NoAnswerError, match="--max-inputs"):
        fb.simulate(silent)
    with pytest.raises(fb.NoAnswerError, match="--max-inputs"):
        fb.spike_trains(silent, spikes=1)
    assert fb.spike_trains(silent, duration=1.0)[0].size == 0


def test_in_a_sweep_only_the_silent_point_is_marked():
    with pytest.warns(RuntimeWarning, match="1 of 2 points"):
        result = fb.simulate(INHIBITED.replace(tau=[1e-12, 0.01]), 1e4)
    assert result.silent.tolist() == np.isnan(result.cv).tolist() == [True, False]
    assert result.isis[0] == 0


def test_rare_firing_works_within_its_budget():
    """Paper B: without feedback the mean is (2 + 1/(exp(λτ) − 1))/λ, here 5,000 inputs."""
    model = INHIBITED.replace(tau=2e-4 / 150, delay=0.0)
    result = fb.simulate(model, 1e4)
    assert abs(result.mean - (2 + 1 / np.expm1(2e-4)) / 150) < 4 * result.mean_stderr
    with pytest.raises(fb.NoAnswerError):
        fb.simulate(model, 1e4, max_inputs=1000)


def test_jax_settings_are_left_alone_and_do_not_matter():
    plain = fb.simulate(INHIBITED, 1e4)
    assert not jax.config.jax_enable_x64
    with jax.enable_x64(True):
        assert fb.simulate(INHIBITED, 1e4).mean == plain.mean
