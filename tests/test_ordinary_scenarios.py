"""Properties of the commands over ordinary scenarios that combine features, each drawn from a seed."""

import json
import random
import re
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::popstep.PopstepWarning")
SEEDS = range(8)


def table(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), encoding="utf-8")
    return name


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"
    return json.dumps(value)


def write_scenario(seed):
    """Summary figures or tables, with or without regions, migration, a sweep and random paths."""
    rng = random.Random(seed)
    pick, step = rng.choice, 1 if seed % 4 == 3 else 5
    regions = ["North", "South", "Isles"] if seed % 3 == 1 else []
    until = pick(["converged", "converged", 2025 + step, 2060, 2150, 2400])
    keys = {
        "run": {"start": 2025, "step": step, "until": until, "max_years": 600 if step == 1 else 1500},
        "population": {"total": pick([5_000, 1_000_000]), "growth_rate": pick([-0.01, 0, 0.02])},
        "mortality": {"e0": pick([55, 82, {2025: 70, 2075: 85}, {"female": 84, "male": 79}])},
        "fertility": pick([{"tfr": tfr} for tfr in (0.9, 1.5, 2.1, 4, {2025: 3, 2060: 1.6})] + [{"nrr": 1}]),
        "output": {"keep": pick(["population", "indicators", "final"])},
    }
    if regions or rng.random() < 0.3:
        cells = [(place, age) for place in regions or ["Land"] for age in range(0, 90, 5)]
        rows = [
            (place, age, *[rng.randrange(500, 3000) for _ in "fm"])[not regions :] for place, age in cells
        ]
        keys["population"] = {
            "file": table("population.csv", "region," * bool(regions) + "age,female,male", rows)
        }
    if rng.random() < 0.3:
        rows = [(f"{age}-{age + 4}", rng.uniform(0.01, 0.1)) for age in range(15, 45, 5)]
        keys["fertility"]["file"] = table("fertility.csv", "age,rate", rows)
    if regions and rng.random() < 0.7:
        rows = [(a, b, 0.02) for a in regions for b in regions if a != b and rng.random() < 0.7]
        keys["moves"] = {
            "file": table("moves.csv", "origin,destination,rate", rows or [(*regions[:2], 0.01)])
        }
    for name in ("immigration", "emigration"):
        if rng.random() < (0.7 if name == "immigration" else 0.4):
            keys[name] = {"total": pick([50, 400, {2025: 800, 2050: 0}])}
            if regions:
                rows = [(place, rng.randrange(1, 200)) for place in regions]
                keys[name]["file"] = table(f"{name}.csv", "region,persons", rows)
    if rng.random() < 0.3:
        keys["groups"] = pick([{"by_origin": False}, {"immigrant": {"fertility_factor": 1.4}}])
    level = "fertility.nrr" if "nrr" in keys["fertility"] else "fertility.tfr"
    if rng.random() < 0.4:
        sweeps = [
            {level: [0, 1, 2.5]},
            {level: [0.5 + n / 10 for n in range(26)]},
            {"mortality.e0": [60, 85]},
        ]
        keys["sweep"] = pick(sweeps + [{"immigration.total": [0, 300]}] * ("immigration" in keys))
    if rng.random() < 0.3:
        keys["run"]["until"] = 2100
        keys["random"] = {"draws": 5, "seed": seed, pick([level, "mortality.e0"]): {"sd": 0.02}}
    Path("s.toml").write_text(
        "".join(f"{key} = {toml(value)}\n" for key, value in keys.items()), encoding="utf-8"
    )


def unexplained(out):
    """The lines with inf or NaN, or with a dash in place of a figure when no note says why."""
    pattern = r"\b(inf|nan)\b" if re.search("A dash: |Left out of ", out) else r"\b(inf|nan)\b| -( |$)"
    return [line for line in out.splitlines() if re.search(pattern, line, re.I)]


def test_the_search_for_unexplained_figures_finds_them():
    assert unexplained("a  inf\nb  NaN%\nc  -\ninfant  -1") == ["a  inf", "b  NaN%", "c  -"]
    assert unexplained("c  -\nA dash: no limit.") == []


@pytest.mark.parametrize("seed", SEEDS)
def test_commands_raise_only_input_errors_and_explain_what_is_missing(command, seed):
    """`command` lets through every exception but InputError, which is the status 2."""
    write_scenario(seed)
    status, out, err = command("run", "s.toml", "-o", "out.nc")
    assert status < 2, err
    assert "FAILED" not in out
    assert not unexplained(out), out
    others = [
        ("echo", "s.toml"),
        ("sensitivity", "s.toml"),
        ("solve", "s.toml", "--year", 2050),
        ("solve", "s.toml", "--vary", "tfr"),
        ("solve", "s.toml", "--hold", "working_age_population", "--year", 2040),
        ("equivalent", "s.toml"),
        ("trade-off", "s.toml"),
        ("limit", "s.toml", "--by-arrival-age"),
        ("export", "out.nc", "-o", "out.csv", "--table", "indicators"),
        ("verify", "out.nc"),
        ("report", "out.nc"),
    ]
    for arguments in [("limit", "s.toml"), *(others[(2 * seed + k) % len(others)] for k in (0, 1))]:
        out = command(*arguments)[1]
        assert not unexplained(out), (arguments, out)
