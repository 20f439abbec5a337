"""Random scenarios, as bare arrays for the twin and as keys for popstep."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from hypothesis import strategies as st

import popstep


@dataclass(frozen=True)
class Case:
    """A scenario as bare arrays on (year, region, group, sex, age). The last year's rates hold for ever."""

    step: int
    steps: int
    timing: str
    groups: list
    children: list
    sex_ratio: float
    population: np.ndarray
    survival: np.ndarray
    fertility: np.ndarray
    immigration: np.ndarray
    net_migration: np.ndarray
    emigration: np.ndarray
    emigration_is_rate: bool
    moves: np.ndarray | None
    shares: np.ndarray | None = None
    """Probabilities of emigrating. Their first age is the newborn's, as for `move_shares`."""
    move_shares: np.ndarray | None = None
    """On (origin, destination, age): between regions, in place of `moves`, or else between groups."""
    hazard: np.ndarray | None = None
    """A further stream of emigration, by age."""
    births_to: np.ndarray | None = None
    """On (year, region, mother, child), for named groups. The second of these is the foreign-born."""
    everyone: bool = False
    parents: str = "mother"
    endogamy: float = 0.6
    stay: np.ndarray | None = None
    """Immigrants' further hazard of leaving, by years since arrival."""
    by_age: bool = False
    streams: bool = False

    def scenario(self, **changes):
        regions, _, sexes, ages = self.population.shape
        labels = {
            "year": 2000 + self.step * np.arange(len(self.survival)),
            "region": [f"r{n}" for n in range(regions)],
            "group": self.groups,
            "sex": ["female", "male"][:sexes],
            "age": self.step * np.arange(ages),
        }

        def table(values, *without):
            dims = [dim for dim in labels if dim not in without]
            own = labels | {"age": self.step * np.arange(values.shape[-1])}
            array = xr.DataArray(values, {dim: own[dim] for dim in dims}, dims)
            return array.isel(region=0, drop=True) if regions == 1 else array

        def by_cohort(values, *without):
            defined = {"age_definition": "reached"} if self.timing == "cohort" else {}
            return {"data": table(values, *without), **defined}

        separate = self.groups[-1] == "descendant_later"
        keys = {
            "run": {"start": 2000, "until": 2000 + self.step * self.steps, "migration_timing": self.timing},
            "population": table(self.population, "year"),
            "mortality": {"data": table(self.survival), "measure": "Sx"},
            "fertility": by_cohort(self.fertility, "sex") | {"sex_ratio_at_birth": self.sex_ratio},
            "immigration": by_cohort(self.immigration, "group"),
            "net_migration": by_cohort(self.net_migration, "group"),
            "emigration": {"data": table(self.emigration), "measure": "rate"}
            if self.emigration_is_rate
            else by_cohort(self.emigration[:, :, 0], "group"),
            "groups": {
                "by_origin": len(self.groups) > 1,
                "generations": max(0, len(self.groups) - 2 - separate),
                "later_generations": "separate" if separate else "native",
            },
            "output": {"working_ages": [self.step, 2 * self.step + 1], "flows_by_age": self.by_age},
        }
        if self.moves is not None:
            ends = {"origin": labels["region"], "destination": labels["region"], "age": labels["age"]}
            keys["moves"] = xr.DataArray(self.moves, ends, list(ends))
        probability = {"measure": "probability", "age_definition": "at_start"}
        at_start = ["birth", *map(str, labels["age"])]
        if self.move_shares is not None:
            places = labels["region"] if regions > 1 else self.groups
            ends = {"origin": places, "destination": places, "age": at_start}
            keys["moves"] = {"data": xr.DataArray(self.move_shares, ends, list(ends)), **probability}
        streams = {}
        if self.shares is not None:
            streams["shares"] = {"data": table(self.shares).assign_coords(age=at_start), **probability}
        if self.hazard is not None:
            streams["hazard"] = {"data": xr.DataArray(self.hazard, {"age": labels["age"]}), "measure": "rate"}
        if self.stay is not None:
            by_stay = xr.DataArray(self.stay, {"years_since_arrival": np.arange(len(self.stay))})
            streams["stay"] = {"data": by_stay, "measure": "rate"}
        if streams or self.streams:
            keys["emigration"] = {"streams": {"emigration": keys["emigration"], **streams}}
        if self.streams:
            parts = {"third": 1 / 3, "rest": 2 / 3}
            keys["immigration"] = {
                "streams": {k: keys["immigration"] | {"scale": v} for k, v in parts.items()}
            }
        if self.everyone:
            keys["net_migration"]["leavers"] = "everyone"
        if self.parents != "mother":
            keys["groups"] |= {"parents": self.parents, "endogamy": self.endogamy}
        if self.births_to is not None:
            keys["groups"] = {"names": self.groups, "foreign_born": self.groups[1:2]}
            for mother, name in enumerate(self.groups):
                levels = {
                    child: table(self.births_to[..., mother, n], "group", "sex", "age")
                    for n, child in enumerate(self.groups)
                    if n != mother
                }
                keys["groups"][name] = {"births_to": levels}
        scenario = popstep.Scenario(**keys)
        return scenario.replace(changes) if changes else scenario

    def alike(self):
        """The same case with the first group's rates for every group."""
        return replace(
            self,
            **{
                name: np.repeat(getattr(self, name)[:, :, :1], len(self.groups), 2)
                for name in ("survival", "fertility", "emigration")
            },
        )


ONE, FEW = st.just(1), st.integers(1, 4)


@st.composite
def cases(draw, regions=ONE, years=FEW):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    step, ages, sexes = draw(st.sampled_from([1, 2, 5])), draw(st.integers(3, 14)), draw(st.integers(1, 2))
    generations, kind = draw(st.integers(0, 3)), draw(st.sampled_from(["native", "separate", "pooled"]))
    groups = ["native", "immigrant", *[f"descendant_{n + 1}" for n in range(generations)]]
    children = [0, *range(2, len(groups)), 0]
    if kind == "separate":
        groups, children = [*groups, "descendant_later"], [*children[:-1], len(groups), len(groups)]
    elif kind == "pooled":
        groups, children = ["all"], [0]
    shape = (draw(years), draw(regions), len(groups), sexes, ages)
    flow = (*shape[:2], sexes, ages)
    fertility = random.uniform(0, 3 / (ages * step), (*shape[:3], ages))
    if draw(st.booleans()):
        fertility[..., [0, -1]] = 0
    is_rate, pressure = draw(st.booleans()), draw(st.sampled_from([0, 1, 30, 3000]))
    moves = random.uniform(0, draw(st.sampled_from([0.05, 3])), (shape[1], shape[1], ages))
    return Case(
        step=step,
        steps=draw(st.integers(1, 25)),
        timing=draw(st.sampled_from(["even", "end", "even_wpp"])),
        groups=groups,
        children=children,
        sex_ratio=draw(st.sampled_from([1.0, 1.05])),
        population=random.uniform(0, 1000, shape[1:]) * (random.random(shape[1:]) < 0.8),
        survival=random.uniform(0.6, 1, shape) * np.append(np.ones(ages - 1), 0.7),
        fertility=fertility,
        immigration=random.uniform(0, 20, flow),
        net_migration=random.normal(0, 1, flow) * pressure,
        emigration=random.uniform(0, 0.1 if is_rate else pressure, shape),
        emigration_is_rate=is_rate,
        moves=moves * (1 - np.eye(shape[1]))[..., None] if shape[1] > 1 else None,
    )


@st.composite
def wider_cases(draw, regions=ONE, years=FEW):
    """Any mixture of cohort timing, probabilities, named groups, streams, parents and years of stay."""
    case, random = draw(cases(regions, years)), np.random.default_rng(draw(st.integers(0, 2**32)))
    years, regions, groups, sexes, ages = case.survival.shape
    # Chance decides, where Hypothesis would mostly leave the features out.
    has = lambda chance=0.5: bool(random.random() < chance)  # noqa: E731
    most = random.choice([0.05, 0.5])
    changes = {"everyone": has(), "by_age": has(0.7), "streams": has()}
    if has():
        changes["timing"] = "cohort"
        changes["fertility"] = case.fertility * (np.arange(ages) > 0)  # The newborns bear nobody.
    if has():
        changes["shares"] = random.uniform(0, most, (years, regions, groups, sexes, ages + 1))
    if (places := regions if regions > 1 else groups) > 1 and has():
        shares = random.uniform(0, most / (places - 1), (places, places, ages + 1))
        changes |= {"moves": None, "move_shares": shares * (1 - np.eye(places))[..., None]}
    if has(0.3):
        changes["hazard"] = random.uniform(0, 0.1, ages)
    if groups > 1 and case.step == 1 and has(0.7):
        changes["stay"] = random.uniform(0, 0.5, random.integers(2, 5))
    if groups > 1 and has(0.3):
        changes["groups"] = [f"people {n}" for n in range(groups)]
        changes["births_to"] = random.dirichlet(np.ones(groups), (years, regions, groups))
        if case.step > 1:  # A level is linear between its years.
            changes["births_to"][1:] = changes["births_to"][0]
    elif groups > 1 and sexes == 2 and has(0.8):
        changes |= {"parents": str(random.choice(["either", "both"])), "endogamy": random.random()}
    if has(0.3):
        changes["survival"] = case.survival * random.uniform(0.2, 1, ages)
    return replace(case, **changes)
