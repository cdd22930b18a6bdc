"""The host's side of a run: its records, plans, tiles and workers.

May import: model, simulation.engine, simulation.engine.numerics, simulation.engine.rule, simulation.estimators.
"""
