"""From a book's files to the measure that marks it, for `book` and for `xva`.

Data flows through `_reading` (with `_trades`, `_fixings` and `_quotes`), `_models` and
`_calibration`. `_findings` says what came of it.
"""
