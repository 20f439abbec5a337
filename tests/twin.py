"""A plain NumPy projection, written straight from docs/methods.md, that holds the kernel to account."""

from collections import defaultdict

import numpy as np
from random_cases import Case, cases, wider_cases
from scipy.linalg import expm

__all__ = ["FLOWS", "Case", "cases", "project", "wider_cases"]

FLOWS = ("births", "deaths", "immigrants", "emigrants", "unmet_emigration")


def project(case):
    """The population by year, and each flow by step. Those by stream are under (flow, stream)."""
    twin = Twin(case)
    path, flows = [twin.kept(twin.people)], defaultdict(list)
    for step in range(case.steps):
        twin.step(min(step, len(case.survival) - 1))
        path.append(twin.kept(twin.people))
        for name, by_age in twin.flows.items():
            flows[name].append(twin.kept(by_age).sum(-1))
        for name in ("deaths", "immigrants", "emigrants") if case.by_age else ():
            flows[f"{name}_by_age"].append(twin.kept(twin.flows[name]))
        if case.by_age:
            flows["births_by_mother_age"].append(twin.kept(twin.by_mother))
    return np.array(path), {name: np.array(values) for name, values in flows.items()}


def share_of(part, whole):
    return np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole > 0)


def by_cohort(values):
    """From the age at the start to the age reached."""
    reached = np.zeros_like(values)
    reached[..., 1:] = values[..., :-1]
    reached[..., -1] += values[..., -1]
    return reached


class Twin:
    """People on (region, group, sex, age). Each year of stay is one more group, after the others."""

    def __init__(self, case):
        self.case, self.cohort, count = case, case.timing == "cohort", len(case.groups)
        self.host, stays = min(1, count - 1), 0 if case.stay is None else len(case.stay)
        self.group = np.array([*range(count), *[self.host] * stays])
        self.classes = [self.host, *range(count, count + stays)]
        self.people = case.population[:, self.group] * (np.arange(count + stays) < count)[:, None, None]
        self.people[:, [self.host, self.classes[-1]]] = self.people[:, [self.classes[-1], self.host]]
        self.ages = np.arange(self.people.shape[-1])

    def kept(self, values):
        return np.stack([values[:, self.group == n].sum(1) for n in range(len(self.case.groups))], 1)

    def read(self, year):
        case, zero = self.case, np.zeros_like(self.people)
        self.survival, self.fertility = (
            case.survival[year][:, self.group],
            case.fertility[year][:, self.group],
        )
        net = case.step * case.net_migration[year]
        self.coming = {"net_migration": net.clip(0), "immigration": case.step * case.immigration[year]}
        self.going = {"net_migration": (-net).clip(0)}
        if case.streams:
            whole = self.coming.pop("immigration")
            self.coming |= {"third": whole / 3, "rest": whole * 2 / 3}
        self.hazards = {} if case.hazard is None else {"hazard": case.hazard + zero}
        if case.emigration_is_rate:
            self.hazards["emigration"] = case.emigration[year][:, self.group]
        else:
            self.going["emigration"] = case.step * case.emigration[year, :, 0]
        if case.stay is not None:
            self.hazards["stay"] = zero.copy()
            self.hazards["stay"][:, self.classes] = np.append(case.stay[0], case.stay)[:, None, None]
        self.shares = None if case.shares is None else case.shares[year][:, self.group]
        self.of_everyone = self.going.pop("net_migration") if case.everyone and self.host else 0 * net
        moves = ("moves_in", "moves_out") if case.move_shares is not None else ()
        self.flows = {name: zero.copy() for name in (*FLOWS, *moves)}
        self.taken = defaultdict(zero.copy)

    def step(self, year):
        case, people, every, older = self.case, self.people, self.ages, self.ages[1:]
        self.read(year)
        children, women = self.children(year), 0
        if not self.cohort:
            change = self.by_probability(people, every + 1, every)
            people += change
            women = -change[:, :, 0]
            self.migrate(0.0 if case.timing == "end" else 0.5, every)
        for later, earlier in zip(self.classes[:0:-1], self.classes[-2::-1], strict=True):
            people[:, later] += people[:, earlier]
            people[:, earlier] = 0
        women = by_cohort(people[:, :, 0]) if self.cohort else women + people[:, :, 0]
        self.emigrate(every, booked=np.minimum(every + self.cohort, every[-1]))
        self.move(every)
        start = people.copy()
        people[...] = by_cohort(start)
        self.survive(older, start, every + 1)
        self.move(older)
        self.emigrate(older, booked=older)
        if case.timing == "even_wpp":
            self.migrate(0.5, older)
        self.by_mother = case.step * self.fertility * (women + people[:, :, 0]) / 2
        born = np.einsum("rm,rmc->rc", self.by_mother.sum(-1), children).clip(0)
        sexes = np.array([1, case.sex_ratio])[: people.shape[2]] / (1 + case.sex_ratio)
        self.by_mother = self.by_mother * sexes.sum()
        people[..., 0] = self.flows["births"][..., 0] = born[..., None] * sexes
        if not self.cohort:
            people[..., :1] += self.by_probability(people[..., :1], [0], [0])
        self.survive([0], people[..., :1].copy(), np.array([0]))
        self.move([0])
        self.emigrate([0], booked=[0])
        if not self.cohort:
            self.migrate(1 if case.timing == "end" else 0.5, [0] if case.timing == "even_wpp" else every)
        self.share_out()

    def children(self, year):
        """On (region, mother, child)."""
        case, (regions, groups, _, _) = self.case, self.people.shape
        if case.births_to is not None:
            return np.pad(
                case.births_to[year][:, self.group], [(0, 0), (0, 0), (0, groups - len(case.groups))]
            )
        to = np.eye(groups)[np.array(case.children)[self.group]]
        if case.parents == "mother":
            return np.broadcast_to(to, (regions, groups, groups))
        years = np.arange(20, 50)
        weights = np.bincount(years // case.step, minlength=len(self.ages))[: len(self.ages)] / case.step
        men = self.people[:, :, 1] @ weights
        generation = np.where(self.group == 0, np.inf, self.group)
        matrix = np.zeros((regions, groups, groups))
        for region, mother, father in np.ndindex(regions, groups, groups):
            decides = (min if case.parents == "either" else max)(mother, father, key=generation.__getitem__)
            chance = (1 - case.endogamy) * share_of(men[region, father], men[region].sum())
            matrix[region, mother] += chance * (to[decides] - to[mother])
        return to + matrix

    def survive(self, reached, start, index):
        """The cohorts that reach some ages: `start` has their parts, with each part's place in the shares."""
        before, ratio = self.people[..., reached], self.survival[..., reached]
        if not self.cohort:
            self.people[..., reached] = before * ratio
            self.flows["deaths"][..., reached] = before * (1 - ratio)
            return
        booked = np.minimum(index, self.ages[-1])
        most = 2 * self.survival / (1 + self.survival)
        gain = np.zeros_like(self.people)
        np.add.at(gain, (..., booked), self.by_probability(start, index, booked, most[..., booked]))
        self.people[..., reached] = most[..., reached] * before + gain[..., reached]
        self.migrate(1, reached)
        came = self.people[..., reached] - most[..., reached] * before
        self.people[..., reached] *= (1 + ratio) / 2
        self.flows["deaths"][..., reached] = before + came - self.people[..., reached]

    def by_probability(self, people, index, booked, most=1):
        """The change in `people`."""
        regions, groups, _, _ = people.shape
        leaving = 0 * people if self.shares is None else self.shares[..., index]
        moving = np.zeros((regions, groups, regions, groups, len(index)))
        if (shares := self.case.move_shares) is not None:
            for region, group, end in np.ndindex(regions, groups, len(shares)):
                start, to = (region, (end, group)) if regions > 1 else (self.group[group], (region, end))
                moving[region, group][to] = shares[start, end, index]
        total = leaving + moving.sum((2, 3))[:, :, None]
        at_risk = people * np.where(total > most, share_of(most, total), 1)
        gone, moved = at_risk * leaving, np.einsum("rgsa,rgtha->rgthsa", at_risk, moving)
        np.add.at(self.flows["emigrants"], (..., booked), gone)
        if self.shares is not None:
            self.taken["shares"][..., 0] += gone.sum(-1)
        if shares is not None:
            self.flows["moves_in"][..., 0] += moved.sum((0, 1, -1))
            self.flows["moves_out"][..., 0] += moved.sum((2, 3, -1))
        return moved.sum((0, 1)) - moved.sum((2, 3)) - gone

    def migrate(self, part, which):
        coming, going = (
            part * sum(each.values(), 0 * self.of_everyone) for each in (self.coming, self.going)
        )
        regions, groups, sexes, _ = self.people.shape
        for region, sex, age in ((r, s, a) for r, s in np.ndindex(regions, sexes) for a in which):
            at = region, slice(None), sex, age
            cell, unmet = self.people[at], self.flows["unmet_emigration"][at]
            cell[self.host] += coming[region, sex, age]
            self.flows["immigrants"][at][self.host] += coming[region, sex, age]
            before, wanted = cell.copy(), going[region, sex, age]
            for suppliers in ([self.host], self.classes, list(range(groups))):
                taken = min(wanted, cell[suppliers].sum())
                cell[suppliers] *= 1 - share_of(taken, cell[suppliers].sum())
                wanted -= taken
            asked = part * self.of_everyone[region, sex, age]
            unmet[self.host] += wanted + max(0, asked - cell.sum())
            cell *= max(0, 1 - share_of(asked, cell.sum()))
            self.flows["emigrants"][at] += before - cell

    def emigrate(self, which, booked):
        total = sum(self.hazards.values(), 0 * self.people)[..., which]
        leaving = self.people[..., which] * (1 - np.exp(-total * self.case.step / 2))
        self.people[..., which] -= leaving
        np.add.at(self.flows["emigrants"], (..., booked), leaving)
        for name, hazard in self.hazards.items():
            self.taken[name][..., which] += leaving * share_of(hazard[..., which], total)

    def move(self, which):
        for age in which if self.case.moves is not None else ():
            hazards = self.case.moves[..., age]
            generator = hazards.T - np.diag(hazards.sum(1))
            self.people[..., age] = np.tensordot(
                expm(generator * self.case.step / 2), self.people[..., age], 1
            )

    def share_out(self):
        """Flows by stream. Each is kept at age 0."""
        left = (self.flows["emigrants"] - sum(self.taken.values())).sum(-1).clip(0)
        asked = {name: going.sum(-1) for name, going in self.going.items()}
        all_asked = sum(asked.values(), 0 * left[:, 0])
        given = share_of(np.minimum(left[:, self.host], all_asked), all_asked)
        left[:, self.host] -= given * all_asked
        owed = {name: persons * (1 - given) for name, persons in asked.items()}
        owed.setdefault("net_migration", self.of_everyone.sum(-1))
        for name, persons in owed.items():
            self.taken[name][..., 0] = left * share_of(persons, sum(owed.values()))[:, None]
            self.taken[name][:, self.host, :, 0] += asked.get(name, 0) * given
        self.flows |= {("emigrants", name): taken for name, taken in self.taken.items()}
        for name, coming in self.coming.items():
            self.flows["immigrants", name] = np.zeros_like(self.people)
            self.flows["immigrants", name][:, self.host] = coming
