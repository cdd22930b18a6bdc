"""The ISIs of LIF and the perfect integrator under Poisson input, with one trace: adaptation or a lasting autapse.

`_trace` says what the trace does, and `_bulk` where it is found. `_survival` gives the time to a spike from every depth
and trace. With the `_arrivals` of the line's impulse, `_chain` leads from each spike to the next. `_train` gives the
moments, correlations and spectrum of that chain, and `_law` its density. `_defects` has the errors that no grid shows.

May import: model, theory.numerics, theory.voltage, theory.cycle.
"""
