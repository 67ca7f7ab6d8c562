"""Small rational models on invented curves."""

import numpy as np

from entrojax.market import DiscountCurve
from entrojax.models import ExpNIG, HeatKernel, Lognormal, RationalModel

KNOTS, RATES = np.array([1.0, 3.0, 10.0]), np.array([0.02, 0.025, 0.03])
DRIVERS = {
    "lognormal": Lognormal(vol=0.2),
    "nig": ExpNIG(nu=0.8, theta=-0.02, sigma=0.16),
    "heat": HeatKernel(horizon=25.0),
    "bridge": HeatKernel(horizon=25.0, bridge=True),
}


def curve(spread=0.0):
    return DiscountCurve.from_zero_rates(KNOTS, RATES + spread)


def model(spread=0.0, **changes):
    """By default with two lognormal factors."""
    terms = {"ois": curve(spread), "libor": {0.25: curve(0.002), 0.5: curve(0.004)}, "horizon": 5.0}
    terms |= {"driver": DRIVERS["lognormal"], "loadings": {0.25: 0.04, 0.5: ([0, 2], [0.06, 0.03])}}
    terms |= {"ois_driver": Lognormal(vol=0.3), "ois_loading": falling}
    return RationalModel(**terms | changes)


def falling(time):
    return 0.4 - 0.01 * time


def within_errors(samples, expected, errors=4):
    """Along the first axis."""
    samples = np.asarray(samples)
    gaps = abs(samples.mean(axis=0) - np.asarray(expected))
    return (gaps <= errors * samples.std(axis=0) / len(samples) ** 0.5 + 1e-12).all()
