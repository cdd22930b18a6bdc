"""The fit of a model that the user names, by the exact likelihood of the whole train.

May import: model, theory, theory.cycle, fitting, fitting.likelihood.observed, fitting.likelihood.sharp,
fitting.likelihood.verdict.
"""
