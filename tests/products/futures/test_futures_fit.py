"""The fits share one shape, and so one program."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from markets import DATA, needs_data
from scipy.stats import chi2
from statsmodels_futures import NAMES, Schwartz
from typer.testing import CliRunner

import entrojax as ej
from entrojax._numerics._kalman import kalman_filter
from entrojax.cli import _app
from entrojax.models import fit_schwartz97
from entrojax.models.schwartz._fit import _fit, panel_of
from entrojax.models.schwartz._law import Law
from entrojax.models.schwartz._panel import state_space
from entrojax.models.schwartz._seasons import expiry_months, seasonal_premia
from entrojax.products.futures._fit import _example_history

pytestmark = pytest.mark.filterwarnings("ignore::entrojax.UnidentifiedWarning")

TRUTH = dict(zip(NAMES, (0.08, 0.3, 1.5, 0.05, 0.4, 0.6, 0.04), strict=True))
PREMIA = np.exp(0.08 * np.cos(np.arange(12) * np.pi / 6))


@pytest.fixture(scope="module")
def history():
    return _example_history()


@pytest.fixture(scope="module")
def panel(history):
    """A tenth of the prices are missing, and the dates uneven."""
    random = np.random.default_rng(1)
    prices, days = np.hsplit(history.to_numpy(), 2)
    times = (7 * np.arange(len(prices)) + random.integers(2, size=len(prices))) / 365
    prices = np.where(random.random(prices.shape) < 0.1, np.nan, prices)
    return {"maturities": days / 365, "prices": prices, "times": times, "rate": 0.03}


@pytest.mark.exhaustive
def test_every_start_finds_statsmodels_maximum_and_it_is_near_the_truth(panel):
    fits = [fit_schwartz97(**panel, starts=[kappa] * 3) for kappa in (0.1, 1, 8)]
    assert np.ptp([fit.log_likelihood for fit in fits]) < 1e-6
    fit, peer = fits[0], Schwartz(**panel)
    values = np.array([fit.mu, *(getattr(fit.model, name) for name in NAMES[1:]), *fit.noise])
    errors = np.hstack([fit.std_errors[name] for name in (*NAMES, "noise")])
    assert peer.loglike(values) == pytest.approx(float(fit.log_likelihood), abs=1e-6)
    assert abs(peer.score(values) * errors).max() < 1e-3
    bends = [peer.score(values + x) - peer.score(values - x) for x in np.diag(1e-3 * errors)]
    information = -np.array(bends) / (2e-3 * errors[:, None])
    np.testing.assert_allclose(errors, np.sqrt(np.linalg.inv(information).diagonal()), rtol=1e-3)
    truth = np.array([*TRUTH.values(), *[0.003] * 8])
    assert (abs(values - truth) < 3 * errors)[:7].all()
    # An estimated deviation is skewed, so the noise is judged by the likelihood ratio.
    assert 2 * (fit.log_likelihood - peer.loglike(truth)) < chi2.ppf(0.999, len(truth))
    states = peer.filter(values, return_ssm=True).filtered_state
    np.testing.assert_allclose([np.log(fit.spots), fit.convenience_yields], states, atol=1e-7)


def test_a_yield_that_never_reverts_ends_at_the_floor_with_a_warning(panel):
    random, left = np.random.default_rng(0), panel["maturities"]
    spot, held = random.normal(0, [[[0.04]], [[0.02]]], (2, len(left), 1)).cumsum(axis=1)
    logs = spot - held * (left + 0.2 * left**2) + random.normal(0, 0.003, left.shape)
    with pytest.warns(ej.UnidentifiedWarning, match="floor of 0.01.*alpha"):
        fit = fit_schwartz97(**panel | {"prices": 80 * np.exp(logs)})
    assert fit.model.kappa == pytest.approx(0.01) and fit.std_errors["kappa"] > 1e-4


def test_a_negative_price_is_refused_or_else_the_fit_says_so(panel):
    prices = panel["prices"].copy()
    prices[40, 0] = -37.63
    with pytest.raises(ej.InputError, match=r"not positive.*-37\.63"):
        fit_schwartz97(**panel | {"prices": prices})
    fit = fit_schwartz97(**panel | {"prices": prices}, throw=False)
    assert fit.status == ej.Status.INVALID_INPUT and np.isnan(fit.model.kappa)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda panel: {"maturities": 365 * panel["maturities"]}, "maturity is outside"),
        (lambda panel: {"times": panel["times"][::-1]}, "oldest date first"),
        (lambda panel: {"times": 365 * panel["times"]}, "two centuries"),
        (lambda panel: {"rate": 3}, "3% as 0.03"),
        (lambda panel: {"noise": "all"}, "'each' or 'shared'"),
        (lambda panel: {"times": panel["times"][1:]}, "shapes"),
    ],
)
def test_bad_panels_are_named(panel, change, words):
    with pytest.raises(ej.InputError, match=words):
        fit_schwartz97(**panel | change(panel))


def test_premia_are_recovered_whatever_the_curves_usual_shape():
    dates = np.datetime64("2020-01-01") + 7 * np.arange(104)[:, None]
    ends = (dates.astype("datetime64[M]") + np.arange(1, 13)) + np.timedelta64(19, "D")
    left = (ends - dates).astype(int) / 365
    months, random = expiry_months(dates, left), np.random.default_rng(0)
    curves = np.exp(random.normal(0, 0.3, (104, 1)) - random.normal(0.3, 0.2, (104, 1)) * left)
    prices = np.where(random.random(left.shape) < 0.1, np.nan, curves * PREMIA[months])
    np.testing.assert_allclose(seasonal_premia(prices, left, months), PREMIA, rtol=1e-9)
    with pytest.raises(ej.InputError, match="cannot tell seasons"):
        seasonal_premia(prices[:, :3], left[:, :3], months[:, :3])


def test_seasons_are_removed_put_back_and_tested_on_dates_that_no_estimate_saw(history):
    prices, days = np.hsplit(history.to_numpy(), 2)
    months = expiry_months(history.index.to_numpy("datetime64[D]")[:, None], days / 365)
    seasonal = history * np.hstack([PREMIA[months], np.ones_like(prices)])
    later = seasonal.iloc[-20:].set_axis(seasonal.index[-20:] + pd.Timedelta(days=728))
    options = {"seasonal": True, "test_from": later.index[0]}
    found = ej.fit_futures(pd.concat([seasonal, later]), **options)
    np.testing.assert_allclose(found.model.premia[::2], PREMIA[::2], rtol=1e-3)
    errors = found.errors.set_index(["sample", "seasonal"])["rmse"]
    assert errors["test", True] < 0.004 < 0.04 < errors["test", False]
    blind = ej.fit_futures(seasonal, seasonal=True)
    pd.testing.assert_frame_equal(found.parameters, blind.parameters)
    assert found.model.fitted_to == blind.model.date < found.model.date
    assert "look seasonal" in ej.fit_futures(seasonal).notes[-1]


def test_the_command_saves_what_the_python_call_finds(history, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    history = history.copy()
    history.iloc[40, 0] = -37.63
    history.to_csv("h.csv")
    run = CliRunner().invoke(_app, "futures fit h.csv --out m.json --states s.csv --plot p.png")
    assert run.exit_code == 0, run.output
    assert "-37.63 on 2021-10-13 in 'F1'" in run.output and "does not identify mu" in run.output
    found = ej.fit_futures(history)
    assert ej.FuturesModel.load("m.json") == found.model
    assert json.loads((tmp_path / "m.json").read_text())["format"] == 1
    np.testing.assert_allclose(pd.read_csv("s.csv")["spot"], found.states["spot"])
    assert (tmp_path / "p.png").stat().st_size > 10_000
    # A week's move is 30% a year at the front and less behind, and dwarfs the noise.
    assert 0.025 < found.errors["forecast_rmse"][0] < 0.042


@needs_data
def test_schwartz_and_smiths_published_likelihood():
    """Their factors are a linear map of ours: log spot = ξ + χ, and yield = κχ + a constant."""
    kappa, short, long, rho, risk, real, neutral = 1.49, 0.286, 0.145, 0.3, 0.157, -0.0125, 0.0115
    spot_vol = (short**2 + long**2 + 2 * rho * short * long) ** 0.5
    shocks = kappa, spot_vol, kappa * short, (short + rho * long) / spot_vol
    laws = (
        Law(real + spot_vol**2 / 2, 0.0, *shocks),
        Law(neutral - risk + spot_vol**2 / 2, -kappa * risk, *shocks),
    )
    prices = pd.read_csv(DATA / "futures" / "wti_weekly_1990-1995.csv").to_numpy()[:, 2:]
    arrays = {"prices": prices.astype(float), "times": 5 / 265 * np.arange(len(prices)), "rate": 0}
    arrays["maturities"] = np.broadcast_to(np.array([1, 5, 9, 13, 17]) / 12, prices.shape)
    panel = panel_of(jax.tree.map(jnp.asarray, arrays))
    space = jax.jit(state_space)(*laws, jnp.array([0.042, 0.006, 0.003, 0, 0.004]), panel)
    carry = space.transition[1] @ jnp.array([[1, 1], [0, kappa]])
    space = space._replace(
        shift=space.shift.at[0].set(space.shift[1] + jnp.array([np.log(22.89), 0])),
        covariance=space.covariance.at[0].set(100 * carry @ carry.T + space.covariance[1]),
    )
    found = jax.jit(kalman_filter)(space, panel.log_prices).log_likelihoods.sum()
    assert found == pytest.approx(4018.63, abs=0.005)


@pytest.mark.exhaustive
def test_one_date_more_compiles_no_new_search(panel):
    def first(dates):
        return fit_schwartz97(**{x: y[:dates] if np.ndim(y) else y for x, y in panel.items()})

    shorter, programs = first(140), _fit._cache_size()
    longer = first(141)
    assert _fit._cache_size() == programs
    assert (len(shorter.spots), len(longer.residuals)) == (140, 141)
    assert longer.model.spot == longer.spots[-1] != longer.spots[-2]
