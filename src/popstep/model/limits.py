"""The stated limits of a scenario, well above real use."""

from popstep._errors import InputError

MAX_AGE = 150
MAX_STEP = 50
MAX_GENERATIONS = 100
MAX_GROUPS = 200
MAX_STAY = 50
MAX_SUBSTEPS = 64
MAX_YEARS = 200_000
MAX_REGIONS = 5_000
MAX_MEMBERS = 10_000_000
MAX_SWEPT_TABLES = 10_000
MAX_MOVE_HAZARD = 1_000.0
MAX_INPUT_VALUES = 250_000_000
MAX_SCENARIO_BYTES = 10_000_000
MAX_MEMBER_BYTES = 8 * 10**9
MAX_RESULT_BYTES = 10**12


def refuse_many(count: float, key: str, what: str) -> None:
    """Refuse more values than any one array may hold."""
    refuse_above(count, MAX_INPUT_VALUES, key, what)


def refuse_above(value: float, limit: float, key: str, what: str) -> None:
    """Raise the error that names `key` if `value` is past `limit`."""
    if value > limit:
        raise InputError(f"{key}: {value:,.0f} {what} is above the limit of {limit:,.0f}.")
