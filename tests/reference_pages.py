"""The manual's reference, from docstrings, annotations and flags. `public_api.py` writes it."""

import ast
import dataclasses
import enum
import functools
import inspect
import itertools
import re
import sys
import textwrap
import types
import typing
from collections import Counter, abc

import equinox as eqx
import jax
import numpy as np

INTRODUCTION = """# API reference

This page lists every public name, with the start of its description. Each name links to its
arguments, units and shapes. The commands' flags are on [their own page](reference/commands.md).
`python tests/public_api.py` writes all of these pages from the docstrings.

- Unless a page says otherwise, times are years from today and rates are decimals, so 4% is 0.04.
  [Words and units](words.md) gives the units of deltas, which differ between calls.
- A shape like `(scenarios, instruments)` names an array's axes, and `...` stands for any number of
  them. An argument of the type *numbers* takes a number, a list, or a NumPy, JAX or pandas array.
- An argument that "cannot be traced" must be a plain value under `jax.jit`. It has no derivative.
"""
COMMANDS = """# Commands

This page gives the flags of every command, as its `--help` does. `python tests/public_api.py`
writes it. The flags that many commands share are [at the end](#shared-flags)."""
SECTION = re.compile(r"^(Args|Attributes|Returns|Raises|Warns):\n((?:    .*\n?)+)", re.MULTILINE)
SHARED_BY = 9  # A flag that is the same in so many commands is described once.
WORDS = {type(None): "None", jax.Array: "array", np.ndarray: "array", abc.Callable: "function"}
NUMBERS = {"bool", "int", "float", "complex", "number", "array", "HasArray", "Reals", "numbers"}


def _text(words):
    """Prose, on one line, in which only the docstring's backticks are Markdown."""
    parts = " ".join(words.split()).split("`")
    parts[::2] = [re.sub(r"([*|]|(?<!\w)_)", r"\\\1", x).replace("<", "&lt;") for x in parts[::2]]
    return "`".join(parts)


def _table(titles, rows):
    """Without the columns that are empty."""
    kept = [at for at in range(len(titles)) if any(row[at] for row in rows)]
    lines = [titles, ["---"] * len(titles), *rows]
    return ["\n".join(f"| {' | '.join(x[at] for at in kept)} |" for x in lines)] if rows else []


def _parsed(thing):
    """A docstring's paragraphs and sections; not one made by `dataclass` or `NamedTuple`."""
    words = inspect.cleandoc(thing.__doc__ or "")
    if words.startswith(f"{getattr(thing, '__name__', '')}("):
        words = ""
    sections = {name: textwrap.dedent(body) for name, body in SECTION.findall(words)}
    paragraphs = [
        f"```text\n{textwrap.dedent(each).strip()}\n```" if each[:2] == "  " else _text(each)
        for each in SECTION.sub("", words).split("\n\n")
        if each.strip()
    ]
    return paragraphs, sections


def _entries(section):
    found = re.findall(r"^\**(\w+): (.*(?:\n .*)*)", section, re.MULTILINE)
    return {name: _text(words) for name, words in found}


def _kinds(annotation):
    """What an annotation allows, in words that do not change with the version of Python or JAX."""
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        found = list(dict.fromkeys(kind for part in parts for kind in _kinds(part)))
        if "complex" in found:
            return ["numbers", *(x for x in found if x.removeprefix("list of ") not in NUMBERS)]
        return found
    if origin is typing.Literal:
        return [f'`"{part}"`' if isinstance(part, str) else f"`{part}`" for part in parts]
    if origin in (typing.Annotated, typing.ClassVar, eqx.AbstractVar):
        return _kinds(parts[0])
    if origin is tuple and parts[-1:] != (...,):
        return [f"({', '.join(map(_kind, parts))})"]
    if origin in (list, tuple, abc.Sequence, abc.Iterable):
        inner = _kinds(parts[0])
        return [f"list of {inner[0]}" if len(inner) == 1 else "list"]
    if origin is typing.Unpack:
        return ["keywords"]
    if origin in (dict, abc.Mapping):
        return ["dict"]
    if hasattr(annotation, "dim_str"):
        axes = [re.sub(r"^\*.*", "...", x).lstrip("#") for x in annotation.dim_str.split()]
        if annotation.dtype.__name__ in ("Key", "UInt32"):
            return ["random key"]
        shape = f"array `({', '.join(axes)}{',' * (len(axes) == 1)})`"
        return [{(): "scalar", ("...",): "array"}.get(tuple(axes), shape)]
    if isinstance(annotation, typing.ForwardRef):
        return [annotation.__forward_arg__]
    if annotation in (inspect.Parameter.empty, typing.Any, object):
        return []
    kind = origin or annotation or type(None)
    return [WORDS.get(kind) or getattr(kind, "__name__", str(kind)).replace("PathLike", "path")]


def _kind(annotation):
    return " or ".join(_kinds(annotation))


def _ours(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("entrojax")]


@functools.cache
def _classes_of(module):
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


def _field_words(kind):
    """From the strings that follow fields, and from the docstrings of it and its bases."""
    words = {}
    for base in reversed(_ours(kind)):
        for node, after in itertools.pairwise(_classes_of(base.__module__)[base.__name__].body):
            if isinstance(node, ast.AnnAssign | ast.Assign) and isinstance(after, ast.Expr):
                target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
                words[target.id] = _text(after.value.value)
        for title in ("Attributes", "Args"):
            words |= _entries(_parsed(base)[1].get(title, ""))
    return words


def _parameters(function):
    return [x for x in inspect.signature(function).parameters.values() if x.name != "self"]


def _call(name, function):
    bare = inspect.Signature([x.replace(annotation=x.empty) for x in _parameters(function)])
    lines = textwrap.wrap(f"{name}{bare}", 88, subsequent_indent="    ", break_on_hyphens=False)
    return "```py\n{}\n```".format("\n".join(lines))


def _function(name, function):
    paragraphs, sections = _parsed(function)
    words = _entries(sections.get("Args", ""))
    rows = [
        (
            f"`{'**' * (x.kind == x.VAR_KEYWORD)}{x.name}`",
            _kind(x.annotation),
            words.get(x.name, ""),
        )
        for x in _parameters(function)
    ]
    blocks = [_call(name, function), *paragraphs, *_table(("argument", "type", "meaning"), rows)]
    kind = _kind(inspect.signature(function).return_annotation).replace("Self", name.split(".")[0])
    if kind not in ("", "None"):
        blocks.append(f"**Returns** {kind}. {_text(sections.get('Returns', ''))}".rstrip())
    for title in ("Raises", "Warns"):
        if entries := _entries(sections.get(title, "")):
            blocks += [f"**{title}**", "\n".join(f"- `{x}`: {y}" for x, y in entries.items())]
    return blocks


def _class(name, kind, links):
    blocks, words = _parsed(kind)[0], _field_words(kind)
    if issubclass(kind, BaseException):
        return [
            *blocks,
            f"It is a kind of {' and '.join(f'`{x.__name__}`' for x in kind.__bases__)}.",
        ]
    if issubclass(kind, enum.Enum):
        rows = [(f"`{x.name}`", str(x.value), words.get(x.name, "")) for x in kind]
        return blocks + _table(("member", "value", "meaning"), rows)

    fields = {}
    for base in reversed(_ours(kind)):
        fields |= inspect.get_annotations(base)
    if _made_by_users(name, kind):
        blocks.insert(0, _call(name, kind.__init__))
        given = {
            x.name: x.annotation for x in _parameters(kind.__init__) if x.kind != x.VAR_KEYWORD
        }
        for each in _parameters(kind.__init__):
            if typing.get_origin(each.annotation) is typing.Unpack:
                given |= typing.get_args(each.annotation)[0].__annotations__
        fields = given | {x: y for x, y in fields.items() if x not in given}
    described = _entries(_parsed(kind)[1].get("Attributes", ""))
    fields |= {x: typing.Any for x in described if x not in fields and not hasattr(kind, x)}
    rows = [
        (f"`{field}`", _kind(annotation), words.get(field, ""))
        for field, annotation in fields.items()
        if field[0] != "_"
        and (typing.get_origin(annotation) is not typing.ClassVar or field in words)
    ]

    methods, inherited = [], {}
    for member in sorted({x for base in _ours(kind) for x in vars(base) if x[0] != "_"}):
        thing = getattr(kind, member)
        if not (isinstance(thing, property) or inspect.isroutine(thing)):
            continue
        owners = [x for x in _ours(kind) if member in vars(x) and getattr(x, member).__doc__]
        if owners and owners[0] is not kind and owners[0].__name__ in links:
            inherited.setdefault(owners[0].__name__, []).append(f"`{member}`")
        elif isinstance(thing, property):
            annotation = inspect.signature(thing.fget).return_annotation
            meaning = " ".join(_parsed(thing)[0]) or words.get(member, "")
            rows.append((f"`{member}`", _kind(annotation), meaning))
        else:
            methods += [f"### `{name}.{member}`", *_function(f"{name}.{member}", thing)]
    blocks += _table(("name", "type", "meaning"), rows)
    blocks += [f"From [`{x}`]({links[x]}) it has {', '.join(y)}." for x, y in inherited.items()]
    return blocks + methods


def _made_by_users(name, kind):
    written = dataclasses.is_dataclass(kind) and not kind.__dataclass_params__.init
    return written or name in ("Quotes", "Convention", "FuturesModel", "CashFlows")


def _flag(command, flag):
    annotation = inspect.signature(command.callback).parameters[flag.name].annotation
    choices = [x.replace('"', "") for x in _kinds(annotation) if x[0] == "`"]
    names = [*flag.opts, *flag.secondary_opts] if flag.opts[0][0] == "-" else [flag.metavar]
    takes = ", ".join(choices) or (
        f"`{flag.metavar}`" if flag.metavar not in (None, *names) else ""
    )
    default = "" if flag.default is None else str(flag.default)
    if isinstance(flag.default, bool):
        default = "on" if flag.default else "off"
    names = ", ".join(f"`{name}`" for name in names)
    return (
        names,
        takes.replace("|", "`, `"),
        "required" if flag.required else default,
        _text(flag.help),
    )


def _commands(commands):
    titles = "flag", "takes", "default", "meaning"
    flags = {name: [_flag(command, x) for x in command.params] for name, command in commands}
    counts = Counter(row for rows in flags.values() for row in rows)
    blocks = [COMMANDS]
    for name, command in commands:
        blocks.append(f"## `entrojax {name}`")
        for each in inspect.cleandoc(command.help).split("\n\n"):
            each = each.replace("\b\n", "")
            if found := re.search(r"(?:^ *|(?<=Example: ))entrojax ", each, re.MULTILINE):
                code = textwrap.dedent(each[found.start() :])
                blocks += [_text(each[: found.start()]), f"```sh\n{code}\n```"]
            else:
                blocks.append(_text(each))
        blocks += _table(titles, [row for row in flags[name] if counts[row] < SHARED_BY])
        if shared := [row[0] for row in flags[name] if counts[row] >= SHARED_BY]:
            blocks.append(
                f"It also takes these [shared flags](#shared-flags): {', '.join(shared)}."
            )
    shared = [row for row, count in counts.items() if count >= SHARED_BY]
    return [*filter(None, blocks), "## Shared flags", *_table(titles, shared)]


def pages(modules, commands):
    """The text of each page, by its path in `docs/`."""
    found, index = {"reference/commands.md": _commands(commands)}, [INTRODUCTION.strip()]
    for module in modules:
        names = sorted(module.__all__, key=lambda name: (name[0].isupper(), name))
        things = {x: getattr(module, x) for x in names if not inspect.ismodule(getattr(module, x))}
        path, rows = f"reference/{module.__name__.split('.')[-1]}.md", []
        links = {name: f"#{name.lower()}" for name in things}
        found[path] = [f"# `{module.__name__}`"]
        found[path].append(
            "The [index of the reference](../api.md) says how to read types and shapes."
        )
        for name, thing in things.items():
            is_class = inspect.isclass(thing)
            body = _class(name, thing, links) if is_class else _function(name, thing)
            found[path] += [f"## `{name}`", *body]
            rows.append((f"[`{name}`]({path}{links[name]})", "".join(_parsed(thing)[0][:1])))
        index += [f"## `{module.__name__}`", *_table(("name", "what it is"), rows)]
        text = "\n\n".join(found[path])
        for name in things:
            text = text.replace(f"**Returns** {name}.", f"**Returns** [`{name}`]({links[name]}).")
        found[path] = [text]
    found["api.md"] = index
    return {path: "\n\n".join(blocks) + "\n" for path, blocks in found.items()}
