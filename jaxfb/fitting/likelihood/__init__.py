"""`fit_recording`, which checks its arguments and hands the recording to the `flexible` or the `named` fit.

May import: model, recordings, fitting, fitting.likelihood.observed, fitting.likelihood.verdict,
fitting.likelihood.flexible, fitting.likelihood.named.
"""
