"""The statistics that the simulator estimates, one class for each.

May import: simulation.engine, simulation.engine.numerics.
"""
