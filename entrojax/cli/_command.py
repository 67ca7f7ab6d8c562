"""Groups of flags that are defined once, and have a heading of their own in a command's help."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

Action = Callable[..., None]


def text_flags(panel: str, **words: tuple[str, str]) -> dict[str, Any]:
    """For `flag_group`, from each flag's metavar and help."""
    return {
        name: Annotated[str | None, Option(metavar=metavar, help=text, rich_help_panel=panel)]
        for name, (metavar, text) in words.items()
    }


def flag_group(name: str, flags: Mapping[str, Any]) -> Callable[[Action], Action]:
    """Put `flags` in place of a command's keyword-only parameter `name`.

    They are annotations, by parameter. The command gets those that were given, as a dictionary.
    """

    def decorate(action: Action) -> Action:
        @wraps(action)
        def command(**given: Any) -> None:
            group = {flag: value for flag in flags if (value := given.pop(flag)) is not None}
            action(**given, **{name: group})

        signature = inspect.signature(action)
        parameters = [each for each in signature.parameters.values() if each.name != name]
        parameters += [
            inspect.Parameter(flag, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for flag, kind in flags.items()
        ]
        vars(command)["__signature__"] = signature.replace(parameters=parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        return command

    return decorate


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
