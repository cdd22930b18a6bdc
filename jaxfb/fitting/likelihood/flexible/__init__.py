"""The fit for a user who names no model: an LIF neuron that is as flexible as the recording needs.

May import: model, theory.numerics, theory.voltage, fitting.likelihood.observed, fitting.likelihood.sharp,
fitting.likelihood.verdict.
"""
