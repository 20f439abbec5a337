"""A plain NumPy projection, written straight from docs/methods.md, that holds the kernel to account."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from hypothesis import strategies as st
from scipy.linalg import expm

import popstep

FLOWS = ("births", "deaths", "immigrants", "emigrants", "unmet_emigration")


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
            array = xr.DataArray(values, {dim: labels[dim] for dim in dims}, dims)
            return array.isel(region=0, drop=True) if regions == 1 else array

        separate = self.groups[-1] == "descendant_later"
        keys = {
            "run": {"start": 2000, "until": 2000 + self.step * self.steps, "migration_timing": self.timing},
            "population": table(self.population, "year"),
            "mortality": {"data": table(self.survival), "measure": "Sx"},
            "fertility": {"data": table(self.fertility, "sex"), "sex_ratio_at_birth": self.sex_ratio},
            "immigration": table(self.immigration, "group"),
            "net_migration": table(self.net_migration, "group"),
            "emigration": {"data": table(self.emigration), "measure": "rate"}
            if self.emigration_is_rate
            else table(self.emigration[:, :, 0], "group"),
            "groups": {
                "by_origin": len(self.groups) > 1,
                "generations": max(0, len(self.groups) - 2 - separate),
                "later_generations": "separate" if separate else "native",
            },
            "output": {"working_ages": [self.step, 2 * self.step + 1]},
        }
        if self.moves is not None:
            ends = {"origin": labels["region"], "destination": labels["region"], "age": labels["age"]}
            keys["moves"] = xr.DataArray(self.moves, ends, list(ends))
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


def project(case):
    """The population by year, and each flow by step."""
    people, h, host = case.population.copy(), case.step, min(1, len(case.groups) - 1)
    regions, _, sexes, ages = people.shape
    share = np.array([1, case.sex_ratio])[:sexes] / (1 + case.sex_ratio)
    path, flows = [people.copy()], {name: np.zeros((case.steps, *people.shape[:3])) for name in FLOWS}

    def migrate(step, part, which):
        year = min(step, len(case.survival) - 1)
        net = case.net_migration[year]
        coming = part * h * (case.immigration[year] + net.clip(0))
        going = part * h * ((-net).clip(0) + (0 if case.emigration_is_rate else case.emigration[year, :, 0]))
        for r, s, a in np.ndindex(regions, sexes, ages):
            if a not in which:
                continue
            cell = people[r, :, s, a]
            cell[host] += coming[r, s, a]
            taken = np.zeros(len(cell))
            taken[host] = min(cell[host], going[r, s, a])
            lacking, others = going[r, s, a] - taken[host], np.arange(len(cell)) != host
            if lacking and cell[others].sum():
                taken[others] = cell[others] * min(1, lacking / cell[others].sum())
            flows["immigrants"][step, r, host, s] += coming[r, s, a]
            flows["emigrants"][step, r, :, s] += taken
            flows["unmet_emigration"][step, r, host, s] += max(0, lacking - cell[others].sum())
            cell -= taken

    def emigrate(step, which):
        if case.emigration_is_rate:
            hazard = case.emigration[min(step, len(case.survival) - 1)][..., which]
            leaving = people[..., which] * (1 - np.exp(-hazard * h / 2))
            people[..., which] -= leaving
            flows["emigrants"][step] += leaving.sum(-1)

    def move(which):
        for a in which if case.moves is not None else ():
            generator = case.moves[..., a].T - np.diag(case.moves[..., a].sum(1))
            people[..., a] = np.tensordot(expm(generator * h / 2), people[..., a], 1)

    everyone, older = range(ages), range(1, ages)
    for step in range(case.steps):
        survival, fertility = (rates[min(step, len(rates) - 1)] for rates in (case.survival, case.fertility))
        if case.timing != "end":
            migrate(step, 0.5, everyone)
        women = people[:, :, 0].copy()
        emigrate(step, everyone)
        move(everyone)
        before = people.copy()
        people[..., 0] = 0
        people[..., 1:] = before[..., :-1] * survival[..., 1:]
        people[..., -1] += before[..., -1] * survival[..., -1]
        flows["deaths"][step] = before.sum(-1) - people.sum(-1)
        move(older)
        emigrate(step, older)
        if case.timing == "even_wpp":
            migrate(step, 0.5, older)
        by_mother = h * (fertility * (women + people[:, :, 0]) / 2).sum(-1)
        for mother, child in enumerate(case.children):
            flows["births"][step, :, child] += by_mother[:, mother, None] * share
        people[..., 0] = flows["births"][step] * survival[..., 0]
        flows["deaths"][step] += flows["births"][step] - people[..., 0]
        move([0])
        emigrate(step, [0])
        migrate(step, 1 if case.timing == "end" else 0.5, [0] if case.timing == "even_wpp" else everyone)
        path.append(people.copy())
    return np.array(path), flows
