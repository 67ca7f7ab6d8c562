"""`entrojax xva`."""

from entrojax.cli import _flags as flag
from entrojax.cli._command import Run, command, drawing


@command(
    trades=flag.argument(
        "[TRADES]", "One netting set: notional,maturity,pay,receive. With none, a basis swap runs."
    ),
    curves=flag.file("OIS, 3M and 6M: instrument,tenor,rate. With none, an example."),
    quotes=flag.files("Swaptions: expiry,tenor,strike,normal_vol."),
    quotes_6m=flag.files("Those on 6M LIBOR, if they differ."),
    date=flag.day("Today, for files that have dates."),
    driver=flag.choice("lognormal nig heat heat-bridge", "What moves LIBOR.", "nig"),
    reweight=flag.Flag("Let the engine fit the rest of the smile.", bool, default=True),
    gamma=flag.GAMMA,
    real_world=flag.text("SHIFT[,SCALE]", "Add the exposure under this view of the driver."),
    step=flag.text("TENOR", "The longest interval of default.", "3M"),
    scenarios=flag.number("To simulate.", 100_000),
    seed=flag.SEED,
    coupons_per_year=flag.number("Of fixed legs against LIBOR.", 1),
    days_per_year=flag.number("Of deposits, OIS, spreads and fixings.", 360),
    **flag.UNITS,
    **flag.panel(
        "Results",
        out=flag.table("the adjustments"),
        exposure=flag.table("the exposure through time"),
        fit=flag.table("the fitted swaptions"),
        sensitivities=flag.table("the slopes in every quote and parameter"),
        plot=flag.plot("the exposure and the fit"),
    ),
    **flag.panel(
        "The fit",
        method=flag.text("coterminal|tenors", "The swaptions at the money; by default coterminal."),
        smile=flag.text(
            "EXPIRYxTENOR", "To fit the driver to; by default 9Yx1Y, or 1Yx2Y with tenors."
        ),
        parameters=flag.text(
            "LIST", "To hold fixed, like vol=0.05 or U=30; or ois_vol=0.3,ois_loading=0.2."
        ),
    ),
    **flag.panel(
        "Default and funding",
        intensity=flag.text(
            "RATE", "The counterparty's, or steps like 1Y:50bp,5Y:1%; by default 1%."
        ),
        recovery=flag.text("SHARE", "On its default, like 40%; by default none."),
        own_intensity=flag.text("RATE", "Ours, for a DVA."),
        own_recovery=flag.text("SHARE", "By default the counterparty's."),
        credit_vol=flag.text("VOL", "Make the intensities stochastic, with a lognormal kernel."),
        borrowing_spread=flag.text("RATE", "Over OIS, to fund a positive value; by default 2%."),
        lending_spread=flag.text("RATE", "Earned on a negative value."),
        held_spread=flag.text("RATE", "Paid on collateral that we hold."),
        posted_spread=flag.text("RATE", "Earned on collateral that we post."),
    ),
    **flag.MACHINE,
    **flag.READING,
)
def xva(run: Run) -> None:
    """Fit a multi-curve model, and give a netting set's exposure, CVA, DVA and LVA.

    Example: entrojax xva trades.csv --curves eur.csv --quotes cube.csv --recovery 40% --plot x.png
    """
    from entrojax.products.xva._entry import price_xva
    from entrojax.products.xva._result import xva_text

    found = price_xva(**run.options, sensitivities="sensitivities" in run.outputs)
    plot = drawing("entrojax.products.xva._plot:xva_figure", found)
    tables = {"exposure": found.exposure, "fit": found.fit, "sensitivities": found.sensitivities}
    run.deliver(found, xva_text(found), out=found.adjustments, **tables, plot=plot)
