"""How every command starts and ends: its checks, its device, its files and its report."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from inspect import Signature
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from typer.core import TyperCommand

from entrojax.cli._cache import preloading
from entrojax.cli._device import describe, start_jax
from entrojax.cli._early import check_checkpoint, check_size
from entrojax.cli._flags import MACHINE, Flag
from entrojax.cli._messages import aligned, remark, reporting, say, with_flags, wrote
from entrojax.io.results._output import check_outputs, write_all

if TYPE_CHECKING:
    from entrojax.products.shared._report import Report


@dataclass
class Run:
    """One run of a command."""

    flags: Mapping[str, Flag]
    options: dict[str, Any]
    """The flags that have a value, but for the outputs and the machine's."""
    inputs: list[Path]
    outputs: dict[str, Path]
    warned: list[warnings.WarningMessage]
    device: str = ""

    def take(self, names: Iterable[str]) -> dict[str, Any]:
        """Out of `options`."""
        return {name: self.options.pop(name) for name in names if name in self.options}

    def write(self, **contents: object) -> list[Path]:
        """The outputs that were asked for, all or none of them.

        Each is a table, a figure or bytes; or, if it is dear to make, a function that gives one.
        """
        asked = {self.outputs[name]: x for name, x in contents.items() if name in self.outputs}
        write_all({path: _as_bytes(content, path) for path, content in asked.items()})
        return list(asked)

    def deliver(self, found: "Report", report: str, last: str = "", /, **contents: object) -> None:
        """The files, and then the report, the findings, any `last` words and the hints."""
        written, warned = self.write(**contents), {str(each.message) for each in self.warned}
        if report:
            say(f"{report}\n")
        say(aligned(found.diagnosis | {"Device": self.device}))
        for note in (note for note in found.notes if note not in warned):
            say(remark("Note", note))
        if last:
            say(f"\n{with_flags(last)}\n")
        wrote(written)
        for name, flag in self.flags.items():
            if flag.hint and name not in self.outputs:
                say(f"Add --{name} FILE {flag.hint}.")


def command(
    needs: Literal["jax", "nothing"] = "jax", /, **flags: Flag
) -> Callable[[Callable[[Run], None]], Callable[..., None]]:
    """Make a function of a `Run` into one that Typer can call with these flags.

    Its files are checked before any work, and if it `needs` JAX that is started, in float64.
    """

    def decorate(work: Callable[[Run], None]) -> Callable[..., None]:
        def start(**given: Any) -> None:
            options = {name: x for name, x in given.items() if x is not None and x != []}
            asked = [name for name in options if flags[name].role == "output"]
            outputs = {name: options.pop(name) for name in asked}
            lists = {name: x if type(x) is list else [x] for name, x in options.items()}
            files = [(name, x) for name in lists for x in lists[name] if isinstance(x, Path)]
            inputs = [path for _, path in files]
            with reporting() as warned, ExitStack() as stack:
                check_outputs(inputs, **outputs)
                if needs == "jax" or len(files) == 1:  # `inspect` goes on past a faulty file.
                    for name, path in files:
                        check_size(path, payoffs=name == "scenarios")
                if "checkpoint" in flags:
                    check_checkpoint(outputs)
                run = Run(flags, options, inputs, outputs, warned)
                if needs == "jax":
                    run.device = describe(device := start_jax(**run.take(MACHINE)).device)
                    import jax

                    stack.enter_context(jax.enable_x64(True))
                    stack.enter_context(preloading([work.__name__, *sorted(options)]))
                    from entrojax._numerics import only_for

                    stack.enter_context(only_for(device))
                work(run)

        parameters = [flag.parameter(name) for name, flag in flags.items()]
        start.__name__, start.__doc__ = work.__name__, work.__doc__
        start.__annotations__ = {each.name: each.annotation for each in parameters}
        vars(start)["__signature__"] = Signature(parameters)
        return start

    return decorate


def drawing(function: str, found: object) -> Callable[[], object]:
    """For `Run.write`. `function` is "module:name", since Matplotlib is slow to import."""
    return lambda: resolve_name(function)(found)


def _as_bytes(content: Any, path: Path) -> bytes:
    from entrojax.io.results._results import figure_bytes, table_bytes

    if isinstance(content := content() if callable(content) else content, bytes):
        return content
    return (
        figure_bytes(content, path) if hasattr(content, "savefig") else table_bytes(content, path)
    )


class Command(TyperCommand):
    """Typer heeds `rich_help_panel` only with Rich, which is slow to load and reads markup."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                title = getattr(parameter, "rich_help_panel", None) or usual
                panels.setdefault(title, []).append(record)
        for title, records in panels.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
