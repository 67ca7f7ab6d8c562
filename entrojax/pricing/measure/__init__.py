"""One measure for all products of rates: a simulation of whole curves, and weights on it."""
