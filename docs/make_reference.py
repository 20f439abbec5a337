"""Write reference.md from the docstrings: python docs/make_reference.py"""

import inspect
import re
from pathlib import Path

from typer.main import get_command

import popstep
from popstep.cli.app import app

PAGE = Path(__file__).with_name("reference.md")
HEAD = """\
# Commands and functions

`docs/make_reference.py` writes this page from the docstrings. With the [scenario keys](scenario.md#keys) and
the [result file](results.md), it is all that is public."""


def command(name, handler):
    words, rows = [], []
    for parameter in handler.params:
        if parameter.param_type_name == "argument":
            label = parameter.metavar or parameter.name.upper()
            words.append(label if parameter.required else f"[{label.strip('[]')}]")
        else:
            value = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
            label = ", ".join(parameter.opts) + value
            words += [parameter.opts[-1] + value] * parameter.required
        meaning = (parameter.help or "").replace("|", r"\|")
        if parameter.default is not None and parameter.default is not False and not parameter.required:
            default = parameter.default if isinstance(parameter.default, tuple) else [parameter.default]
            meaning += f" Default: {' '.join(map(str, default))}."
        rows.append(f"| `{label}` | {meaning} |")
    table = "\n".join(["| argument | meaning |", "| --- | --- |", *rows]) if rows else ""
    return [f"### popstep {name}", fenced(" ".join(["popstep", name, *words])), text(handler.callback), table]


def entry(name, thing, level="###"):
    """A function, or a class with its public methods and properties."""
    parts = [f"{level} {name}"]
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, BaseException)):
        parts.append(fenced(name.rpartition(".")[2] + signature(thing)))
    parts.append(text(thing))
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if not member.startswith("_"):
            parts += entry(f"{thing.__name__}.{member}", value, "####")
    return parts


def signature(function):
    """Without annotations, which each version of Python prints in its own way, and without long defaults."""
    plain = [
        each.replace(annotation=each.empty, default=each.default if is_brief(each.default) else ...)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(plain)).replace("=Ellipsis", "=...")


def is_brief(default):
    return not inspect.isroutine(default) and len(repr(default)) <= 40


def text(thing):
    """A docstring as Markdown."""
    parts = inspect.cleandoc(thing.__doc__ or "").split("\n\n")
    linked = "\n\n".join(fenced(part) if part.startswith(">>>") else part for part in parts)
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", linked)


def fenced(code):
    return f"```text\n{code}\n```"


def page():
    parts = [HEAD, "## Commands"]
    for name, handler in get_command(app).commands.items():
        parts += command(name, handler)
    parts.append("## Functions and classes")
    for name in sorted(popstep.__all__, key=str.casefold):
        if not inspect.ismodule(thing := getattr(popstep, name)):
            parts += entry(f"popstep.{name}", thing)
    for name in sorted(popstep.__all__):
        if inspect.ismodule(module := getattr(popstep, name)):
            parts += [f"## popstep.{name}", text(module)]
            for own in module.__all__:
                parts += entry(f"popstep.{name}.{own}", getattr(module, own))
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
