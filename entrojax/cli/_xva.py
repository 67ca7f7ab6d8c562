"""`entrojax xva`."""

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command, drawing
from entrojax.cli._progress import ProgressLine


@command(
    trades=flag.argument(
        "[TRADES]",
        "One netting set: a book's trade file, or legs like notional,maturity,pay,receive. With "
        "none, an example runs.",
    ),
    curve=flag.file("Today's curve, as for book. For legs, OIS, 3M and 6M: instrument,tenor,rate."),
    curves=flag.file("Another name for --curve."),
    quotes=flag.files("Swaptions: expiry,tenor,strike,normal_vol. For a book, caps too."),
    date=flag.day("Today, for files that have dates."),
    model=flag.choice(
        "history hull-white libor rational",
        "What moves the curve; by default rational, which is the only one for legs.",
    ),
    parameters=flag.text(
        "LIST",
        "Of a book's model, like kappa=0.03. For legs, those to hold fixed, like vol=0.05 or U=30; "
        "or ois_vol=0.3,ois_loading=0.2.",
    ),
    step=flag.text("TENOR", "The longest interval of default.", "3M"),
    scenarios=flag.number("To simulate.", 100_000),
    gamma=flag.GAMMA,
    seed=flag.SEED,
    **flag.panel(
        "Results",
        out=flag.table("the adjustments"),
        exposure=flag.table("the exposure through time"),
        fit=flag.table("the fit to the quotes that are fitted"),
        misses=flag.table("the miss on every quote"),
        sensitivities=flag.table("the slopes in every quote and parameter"),
        plot=flag.plot("the exposure and the fit"),
    ),
    **flag.panel(
        "Default and funding",
        intensity=flag.text(
            "RATE", "The counterparty's, or steps like 1Y:50bp,5Y:1%; by default 1%."
        ),
        recovery=flag.text("SHARE", "On its default, like 40%; by default none."),
        own_intensity=flag.text("RATE", "Ours, for a DVA."),
        own_recovery=flag.text("SHARE", "By default the counterparty's."),
        borrowing_spread=flag.text("RATE", "Over OIS, to fund a positive value; by default 2%."),
        lending_spread=flag.text("RATE", "Earned on a negative value."),
        held_spread=flag.text("RATE", "Paid on collateral that we hold."),
        posted_spread=flag.text("RATE", "Earned on collateral that we post."),
    ),
    **flag.panel(
        "Collateral; any of these adds the results under an agreement",
        threshold=flag.text("AMOUNT", "The counterparty posts what it owes beyond this, like 5m."),
        own_threshold=flag.text("AMOUNT", "Ours, or inf for never; by default the counterparty's."),
        minimum_transfer=flag.text("AMOUNT", "The least call that is made, like 250k."),
        margin_period=flag.text("TENOR", "Of risk, in calendar time, like 14D or 2W."),
    ),
    **flag.panel(
        "Only for a book's trades",
        history=flag.files("Daily rates: date,3M,1Y,... By default a simulated example."),
        last_smiles=flag.LAST_SMILES,
        fixings=flag.file("Past rates, for trades that have begun: date,rate."),
        shape=flag.SHAPE,
        noise=flag.NOISE,
        martingale=flag.Flag("Hold trading gains at zero.", bool, default=True),
        sticky=flag.choice(
            "strike moneyness",
            "What quotes struck from the money keep in the deltas; by default moneyness, as in a "
            "rerun.",
        ),
        **flag.conventions("By default periods are idealised quarters."),
    ),
    **flag.panel(
        "Only for a file of legs",
        quotes_6m=flag.files("Swaptions on 6M LIBOR, if they differ."),
        driver=flag.choice("lognormal nig heat heat-bridge", "What moves LIBOR; by default nig."),
        method=flag.text("coterminal|tenors", "The swaptions at the money; by default coterminal."),
        smile=flag.text(
            "EXPIRYxTENOR", "To fit the driver to; by default 9Yx1Y, or 1Yx2Y with tenors."
        ),
        reweight=flag.Flag("Let the engine fit the rest of the smile.", bool, default=True),
        refit=flag.Flag("Fit the model again in the sensitivities.", bool, default=True),
        real_world=flag.text("SHIFT[,SCALE]", "Add the exposure under this view of the driver."),
        credit_vol=flag.text("VOL", "Make the intensities stochastic, with a lognormal kernel."),
        days_per_year=flag.number("Of deposits, OIS, spreads and fixings; by default 360."),
    ),
    **flag.RATES
    | {
        "coupons_per_year": flag.number(
            "For a book, of the fixed legs behind par rates. For legs, of all fixed legs against "
            "LIBOR; by default 1."
        )
    },
    **flag.MACHINE,
    **flag.READING,
)
def xva(run: Run) -> None:
    """Give a netting set's exposure, CVA, DVA and LVA, with or without collateral.

    Example: entrojax xva trades.csv --curves eur.csv --quotes cube.csv --recovery 40% --plot x.png
    """
    from entrojax.products.xva._entry import price_xva
    from entrojax.products.xva._result import xva_text

    slopes = "sensitivities" in run.outputs
    found = price_xva(**run.options, sensitivities=slopes, progress=ProgressLine("steps"))
    plot = drawing("entrojax.products.xva._plot:xva_figure", found)
    tables = {"exposure": found.exposure, "fit": found.fit, "sensitivities": found.sensitivities}
    run.deliver(
        found, xva_text(found), out=found.adjustments, misses=found.misses, **tables, plot=plot
    )
