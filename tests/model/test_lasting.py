"""The arguments of an autapse that lasts, fails and depresses, and of adaptation."""

import pytest

import jaxfb as fb

NEURON, INPUT = fb.LIF(10e-3, 15.0, 3.0), fb.Poisson(500.0)
BURSTING = fb.Excitatory(0.0, weight=30.0, decay=5e-3)
LASTING = fb.Model(NEURON, INPUT, fb.Inhibitory(1e-3, decay=4e-3, shunt=0.3, reversal=-11.0))


@pytest.mark.parametrize(
    ("message", "build"),
    [
        ("give shunt below 1, or weight", lambda: fb.Inhibitory(1e-3, decay=4e-3)),
        ("give weight", lambda: fb.Excitatory(1e-3, decay=4e-3)),
        ("give adaptation_shunt below 1:", lambda: fb.Adaptation(4e-3, reversal=-5.0)),
        ("shunt is 1", lambda: LASTING.replace(shunt=[0.5, 1.0])),
        ("only one of them", lambda: LASTING.replace(weight=1.0)),
        ("reversal must lie below threshold", lambda: LASTING.replace(reversal=15.0)),
        ("leave it out", lambda: LASTING.replace(decay=0.0)),
        ("release must lie from 0 to 1, got 60", lambda: LASTING.replace(release=60)),
        ("depression needs recovery", lambda: LASTING.replace(depression=0.3)),
        ("recovery needs depression", lambda: fb.Excitatory(1e-3, recovery=0.1)),
        ("release acts on a voltage", lambda: fb.Model(fb.Binding(0.01), INPUT, fb.Inhibitory(1e-3, release=0.5))),
        (
            "adaptation acts on a voltage",
            lambda: fb.Model(fb.Binding(0.01), INPUT, None, None, fb.Adaptation(1, weight=1)),
        ),
        ("adaptation must be Adaptation", lambda: fb.Model(NEURON, INPUT, adaptation=0.1)),
        ("ever faster", lambda: fb.Model(NEURON, INPUT, fb.Excitatory(0.0, weight=40.0, decay=4e-3, release=0.5))),
        ("ever faster", lambda: fb.Model(NEURON, INPUT, BURSTING, adaptation=fb.Adaptation(5e-3, shunt=[0.9, 0.1]))),
    ],
)
def test_bad_arguments_name_the_remedy(message, build):
    with pytest.raises(fb.BadInputError, match=message):
        build()


@pytest.mark.parametrize("weakening", [{"release": 0.5}, {"depression": 0.3, "recovery": 0.1}])
def test_an_echo_without_delay_is_allowed_if_it_comes_to_an_end(weakening):
    model = fb.Model(NEURON, INPUT, fb.Excitatory(0.0, weight=40.0, **weakening))
    spikes = fb.replay(model, [0.1] * 60 + [0.2])
    assert 10 < len(spikes) < 100
