"""Keys checked against the schema, with the first fault put in words."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError

from popstep._errors import InputError, suggest
from popstep.scenario.keys.schema import TABLES, Group, Groups, Random, RandomPath, Section

T = TypeVar("T", bound=Section)


def validate(model: type[T], values: Mapping[str, object], prefix: str = "") -> T:
    """`values` as `model`, or the InputError that names the first bad key."""
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        # A mistyped key also leaves a required one missing: the typo is the cause.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(prefix + _explain(model, first)) from None


def _explain(model: type[Section], error: Mapping[str, Any]) -> str:
    place = [part for part in error["loc"] if isinstance(part, str)]
    key, parent = ".".join(place), section_at(model, place[:-1])
    if error["type"] == "missing":
        return f"{key}: this is required, and missing."
    if parent is not None and place[-1] not in parent.model_fields and error["type"] != "value_error":
        known = [name for name, field in parent.model_fields.items() if not field.alias]
        return f"{key}: unknown key. {suggest(place[-1], known)}"
    cause = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] in ("model_type", "dict_type"):
        cause = "should be a table of keys"
        if key in TABLES:
            cause += ', such as { file = "table.csv" }, or in Python a DataArray'
    if error["type"] == "less_than_equal":
        cause = f"is above the limit of {error['ctx']['le']:,}"
    return f"{key}: {cause} (found {str(error['input'])[:60]!r})."


def section_at(model: type[Section], place: list[str]) -> type[Section] | None:
    if not (isinstance(model, type) and issubclass(model, Section)):
        return None
    for depth, part in enumerate(place):
        if part not in model.model_fields:
            found: list[object] = [{Groups: Group, Random: RandomPath}.get(model)]
        else:
            annotation = model.model_fields[part].annotation
            found = [annotation, *get_args(annotation)]
            if get_origin(annotation) is dict:
                named = len(place) > depth + 1
                return section_at(get_args(annotation)[1], place[depth + 2 :]) if named else None
        sections = [kind for kind in found if isinstance(kind, type) and issubclass(kind, Section)]
        if not sections:
            return None
        model = sections[0]
    return model
