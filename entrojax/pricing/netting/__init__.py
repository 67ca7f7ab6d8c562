"""A netting set of contracts on a measure's paths: its value on later dates, and its adjustments.

Data flows from `_ledger` through `_observing` and `_regression` to `_adjusting`.
"""
