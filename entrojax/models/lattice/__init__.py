"""Short rates on lattices: calibrated diffusions and binomial trees."""
