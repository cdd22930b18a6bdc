"""The models on which speed is measured."""

import jaxfb as fb

HEADLINE = fb.Model(fb.LIF(tau=20e-3, threshold=20.0, jump=11.2), fb.Poisson(rate=62.5), fb.Inhibitory(delay=4e-3))
PAPER_A = fb.Model(fb.Binding(tau=8e-3), fb.Gamma(rate=500.0, shape=2), fb.Inhibitory(delay=2.5e-3))
BALANCED = fb.Model(
    fb.LIF(tau=20e-3, threshold=20.0, jump=5.0),
    fb.Poisson(rate=400.0),
    fb.Inhibitory(delay=2e-3, weight=5.0),
    fb.PoissonInhibition(rate=200.0, weight=5.0),
)
CORTICAL = fb.Model(
    fb.LIF(tau=20e-3, threshold=20.0, jump=0.1, refractory=2e-3, reset=10.0),
    fb.Poisson(rate=20e3),
    fb.Inhibitory(delay=3e-3, weight=2.0),
    fb.PoissonInhibition(rate=2.2e3, weight=0.5),
)
PACED = fb.Model(
    fb.LIF(tau=10e-3, threshold=15.0, jump=0.8, refractory=1.5e-3, reset=-2.0, drive=19.0),
    fb.Poisson(rate=300.0),
    fb.Inhibitory(delay=3e-3, weight=1.5, shunt=0.4),
    fb.PoissonInhibition(rate=250.0, weight=1.1),
)
FAMILIES = {
    "headline": HEADLINE,
    "Erlang-2 input": fb.Model(HEADLINE.neuron, fb.Gamma(62.5, 2), HEADLINE.feedback),
    "gamma 0.6 input": fb.Model(HEADLINE.neuron, fb.Gamma(62.5, 0.6), HEADLINE.feedback),
    "lognormal input": fb.Model(HEADLINE.neuron, fb.LogNormal(62.5, 0.8), HEADLINE.feedback),
    "binding, threshold 6": fb.Model(fb.Binding(10e-3, 6), fb.Poisson(600.0), fb.Inhibitory(18e-3)),
    "excitatory": fb.Model(HEADLINE.neuron, HEADLINE.input, fb.Excitatory(4e-3)),
    "capacity 8": HEADLINE.replace(capacity=8),
    "weighted autapse": HEADLINE.replace(weight=3.0),
    "balanced": BALANCED,
    "cortical": CORTICAL,
    "exponential jumps, drive": HEADLINE.replace(jump=4.0, rate=100.0, drive=10.0, jumps="exponential", weight=6.0),
    "paced": PACED,
    "paced, Erlang-3 input": fb.Model(PACED.neuron, fb.Gamma(300.0, 3), PACED.feedback, PACED.inhibition),
}

BASKET = fb.Model(
    fb.LIF(tau=8.1e-3, threshold=18.0, jump=1.5, jumps="exponential", refractory=1.5e-3, reset=6.0, drive=12.0),
    fb.Poisson(rate=1200.0),
    fb.Inhibitory(delay=0.9e-3, decay=4.2e-3, shunt=0.3, reversal=-11.0),
    fb.PoissonInhibition(rate=600.0, weight=1.5),
)
# Named as in tests/data/reference_lasting.json. The first is the yardstick of the others.
LASTING = {
    "basket cell, no autapse": fb.Model(BASKET.neuron, BASKET.input, None, BASKET.inhibition),
    "basket cell": BASKET,
    "basket cell, failures": BASKET.replace(release=0.6),
    "basket cell, depression": BASKET.replace(release=0.9, depression=0.3, recovery=0.15),
    "basket cell, afterhyperpolarisation": fb.Model(
        BASKET.neuron, BASKET.input, BASKET.feedback, BASKET.inhibition, fb.Adaptation(5.4e-3, shunt=0.88, reversal=-11)
    ),
    "paced, lasting conductance": PACED.replace(delay=1e-3, decay=6e-3, shunt=0.5, weight=2.0),
    "lasting excitatory current, which fires between impulses": fb.Model(
        fb.LIF(tau=20e-3, threshold=20.0, jump=4.0, jumps="exponential", refractory=2e-3, reset=10.0, drive=10.0),
        fb.Poisson(rate=100.0),
        fb.Excitatory(delay=1.5e-3, decay=3e-3, weight=13.0),
    ),
}
