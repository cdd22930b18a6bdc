"""Results and checkpoints on disk.

May import: model, simulation.ensemble.
"""
