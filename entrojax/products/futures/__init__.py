"""Commodity futures: `fit_futures` makes a `FuturesModel`, which prices and hedges options.

Data flows from `_fit` to `_model`, and then through `_terms` to `_prices` or `_hedges`.
"""
