"""Vasicek's short rate: closed forms, exact paths, and a fit to zero rates."""
