"""Evaluate and differentiate any formula with kernels that are compiled once, for all models.

A formula is recorded number by number (`recorder`), its sums are gathered (`linear`), equal
operations are lined up (`layout`), and a kernel runs them forward and backward (`program`).
Another runs only the steps that a change reaches (`dependents`).
"""
