"""Options on binomial trees: the work of `entrojax tree`."""
