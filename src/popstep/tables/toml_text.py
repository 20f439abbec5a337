"""Values as they are written in a scenario file."""

import json
import re
from collections.abc import Mapping


def toml_value(value: object) -> str:
    """A text, number, list or mapping as TOML on one line."""
    if isinstance(value, Mapping):
        names = [name if re.fullmatch(r"[\w-]+", name, re.ASCII) else toml_value(name) for name in value]
        pairs = (f"{name} = {toml_value(item)}" for name, item in zip(names, value.values(), strict=True))
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def toml_lines(keys: Mapping[str, object]) -> list[str]:
    return [f"{name} = {toml_value(value)}" for name, value in keys.items()]
