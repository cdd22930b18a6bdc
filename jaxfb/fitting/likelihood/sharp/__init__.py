"""What is sharp at a fixed lag after a spike, as the return of an impulse is. It assumes no neuron.

May import: fitting.likelihood.observed, theory.cycle.
"""
