"""The command line. Commands import JAX only when they run, so that `--help` is quick."""

import typer

from entrojax.cli._accuracy import accuracy
from entrojax.cli._book import book
from entrojax.cli._calibrate import calibrate
from entrojax.cli._caps import caps
from entrojax.cli._command import Command
from entrojax.cli._curve import curve
from entrojax.cli._diversify import diversify
from entrojax.cli._explain import explain
from entrojax.cli._futures import futures
from entrojax.cli._info import info
from entrojax.cli._inspect import inspect
from entrojax.cli._messages import prompt_exit
from entrojax.cli._options import options
from entrojax.cli._premium import premium
from entrojax.cli._process import quick_process
from entrojax.cli._progress import heartbeat
from entrojax.cli._swaptions import swaptions
from entrojax.cli._tree import tree
from entrojax.cli._xva import xva

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_PRICERS = book, explain, caps, swaptions, curve, tree, xva, premium, options
for _action in (*_PRICERS, diversify, calibrate, accuracy, inspect, info):
    _needs_files = _action in (premium, options, calibrate, inspect)
    _app.command(cls=Command, no_args_is_help=_needs_files)(_action)
_app.add_typer(futures, name="futures")


@_app.callback()
def _entrojax() -> None:
    """Price claims on scenarios that are reweighted to reprice the market's quotes."""


def main() -> None:
    """Run the command that `sys.argv` names, and exit."""
    with quick_process(), prompt_exit(), heartbeat():
        _app(prog_name="entrojax")
