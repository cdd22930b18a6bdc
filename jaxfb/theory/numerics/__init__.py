"""Arrays of NumPy or JAX, lattices, quadrature, linear algebra and loops. Nothing here knows a neuron.

May import: nothing.
"""
