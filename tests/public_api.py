"""The public interface, as lines to pin and as a reference. Run this file to write both."""

import dataclasses
import enum
import inspect
import typing
from pathlib import Path

import reference_pages
import typer

import entrojax as ej
from entrojax.cli import _app

PINS = Path(__file__).with_name("public_api.txt")
DOCS = Path(__file__).parents[1] / "docs"
MODULES = ej, ej.contracts, ej.market, ej.models, ej.portfolio


def commands(group=None, path=()):
    for name, command in (group or typer.main.get_command(_app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield " ".join((*path, name)), command


def _signature(function):
    found = inspect.signature(function)
    kept = [x.replace(annotation=x.empty) for x in found.parameters.values() if x.name != "self"]
    return str(found.replace(parameters=kept, return_annotation=found.empty))


def _ours(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("entrojax")]


def _fields(kind):
    if issubclass(kind, enum.Enum):
        return [f"{each.name} = {each.value}" for each in kind]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = getattr(kind, "_fields", [each.name for each in fields])
    return [name for name in names if not name.startswith("_")]


def _members(kind):
    for name in sorted({name for base in _ours(kind) for name in vars(base) if name[0] != "_"}):
        member = getattr(kind, name)
        if isinstance(member, property):
            yield name
        elif inspect.isroutine(member):
            yield name + _signature(member)


def _head(name, thing):
    if not inspect.isclass(thing):
        return name + _signature(thing)
    if issubclass(thing, BaseException):
        return f"{name}: {', '.join(base.__name__ for base in thing.__bases__)}"
    generated = dataclasses.is_dataclass(thing) and thing.__dataclass_params__.init
    made_by_users = name in ("Quotes", "Convention", "FuturesModel", "CashFlows")
    if made_by_users or (dataclasses.is_dataclass(thing) and not generated):
        return name + _signature(thing.__init__)
    return name


def _choices(annotation):
    parts = typing.get_args(annotation)
    if typing.get_origin(annotation) is typing.Literal:
        return list(map(str, parts))
    return [choice for part in parts for choice in _choices(part)]


def pins():
    lines = []
    for module in MODULES:
        for name in module.__all__:
            if inspect.ismodule(thing := getattr(module, name)):
                continue
            lines.append(f"{module.__name__}.{_head(name, thing)}")
            if inspect.isclass(thing):
                own = [*_fields(thing), *_members(thing)]
                lines += [f"{module.__name__}.{name}.{each}" for each in own]
    for name, command in commands():
        kinds = inspect.signature(command.callback).parameters
        for flag in command.params:
            default = "required" if flag.required else f"= {flag.default}"
            choices = "|".join(_choices(kinds[flag.name].annotation))
            words = "entrojax", name, *flag.opts, *flag.secondary_opts, choices, default
            lines.append(" ".join(filter(None, words)))
    return lines


def reference():
    """The text of each of its pages, by path."""
    pages = reference_pages.pages(MODULES, list(commands()))
    return {DOCS / name: text for name, text in pages.items()}


if __name__ == "__main__":
    PINS.write_text("\n".join(pins()) + "\n", encoding="utf-8")
    for path, text in reference().items():
        path.write_text(text, encoding="utf-8")
