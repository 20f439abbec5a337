"""What popstep is timed against: leapfrog-py, a batched NumPy projection, and a SciPy loop over regions."""

import leapfrog_py
import numpy as np
from scipy.linalg import expm
from workloads import START, tables

SEX_SHARE = np.array([1, 1.05]) / 2.05


def leapfrog_members(tfrs, scales, years=100):
    """Each member's parameters, made ahead of the timing. Leapfrog dates a step by the year of its end."""
    given = tables(81, years)

    def by_year(array, *dims):
        values = array.transpose(*dims, "year").values
        return np.asfortranarray(np.concatenate([values[..., :1], values], -1))

    survival = by_year(given["survival"], "age", "sex")
    shared = {
        "basepop": np.asfortranarray(given["population"].transpose("age", "sex").values),
        "Sx": np.asfortranarray(np.concatenate([survival, survival[-1:]])),
        "births_sex_prop": np.asfortranarray(np.repeat(SEX_SHARE[:, None], years + 1, 1)),
        "projection_start_year": START,
        "projection_period": "calendar",  # Migrants come at the end of the year: popstep's timing "end".
        "t_ART_start": 0,
        "hts_per_year": 10,
    }
    # Leapfrog's second sex is the female one.
    for key, axis in (("basepop", 1), ("Sx", 1), ("births_sex_prop", 0)):
        shared[key] = np.asfortranarray(np.flip(shared[key], axis))
    fertility, net = by_year(given["fertility"], "age")[15:50], by_year(given["net_migration"], "age", "sex")
    births = [
        {"asfr": np.asfortranarray(fertility * tfr), "tfr": np.full(years + 1, tfr)}
        for tfr in np.linspace(1.2, 2.0, tfrs)
    ]
    migrants = [{"netmigr_adj": np.asfortranarray(net[:, ::-1] * k)} for k in np.linspace(1, 2, scales)]
    return [shared | one | other for one in births for other in migrants]


def leapfrog(members, years):
    """The last of `years` for each member, by sex and age."""
    runs = [leapfrog_py.run_model(member, "DemographicProjection", years) for member in members]
    return [run["p_totpop"][:, ::-1, -1].T for run in runs]


def batched_numpy(tfrs, scales, years, batch=128):
    """Four groups under constant rates: the series that keep "indicators" stores, on (year, ..., member).

    Batches stay in the cache, nothing large is allocated in the loop, and the sums over age are one matrix
    product. It has no rule for who leaves, so its migrants are those of the positive cells alone.
    """
    given = {name: array.squeeze().transpose(..., "age") for name, array in tables(101, 1).items()}
    survival, half = given["survival"].values[..., None, None], given["net_migration"].clip(0).values / 2
    fertility, age = given["fertility"].values[15:50], np.arange(101)
    dying = 1 - given["survival"].values[:, np.minimum(age + 1, 100)]
    weights = np.array([[age < 20, (age >= 20) & (age < 65), age >= 65, age + 0.5, own] for own in dying])
    tfr, scale = np.repeat(np.linspace(1.2, 2, tfrs), scales), np.tile(np.linspace(1, 2, scales), tfrs)
    child = np.eye(4)[[0, 2, 3, 0]].T
    by_group = {
        name: np.zeros((years + 1, 2, 4, len(tfr))) for name in ("size", "births", "deaths", "immigrants")
    }
    indicators = np.empty((years + 1, 7, len(tfr)))
    for first in range(0, len(tfr), batch):
        members = slice(first, first + batch)
        people = np.zeros((2, 101, 4, len(tfr[members])))
        people[:, :, 0] = given["population"].values[..., None]
        older, arrivals = np.empty_like(people), half[..., None] * scale[members]
        arrivals_dying, immigrants = (dying[..., None] * arrivals).sum(1), 2 * arrivals.sum(1)
        for year in range(years + 1):
            sums = (weights @ people.reshape(2, 101, -1)).reshape(2, 5, 4, -1)
            size, (young, working, old, ages, _) = sums[:, :3].sum(1), sums.sum((0, 2))
            total = young + working + old
            ratios = ages / total, size[:, 1].sum(0) / total, old / young, young / working, old / working
            indicators[year, :, members] = total, *ratios, (young + old) / working
            people[:, :, 1] += arrivals
            np.multiply(people[:, :-1], survival[:, 1:], out=older[:, 1:])
            older[:, -1] += people[:, -1] * survival[:, -1]
            mothers = sum(fertility @ women[0, 15:50].reshape(35, -1) for women in (people, older))
            births = child @ mothers.reshape(4, -1) * (tfr[members] / 2) * SEX_SHARE[:, None, None]
            older[:, 0] = births * survival[:, 0]
            deaths = sums[:, 4] + births - older[:, 0]
            deaths[:, 1] += arrivals_dying
            older[:, :, 1] += arrivals
            for name, values in (("size", size), ("births", births), ("deaths", deaths)):
                by_group[name][year, ..., members] = values
            by_group["immigrants"][year, :, 1, members] = immigrants
            people, older = older, people
    return by_group | {"indicators": indicators, "growth": np.diff(np.log(indicators[:, 0]), axis=0)}


def lean_numpy(tfrs, scales, years, batch=128):
    """The same projection with nothing measured but the size, on (year, member)."""
    given = {name: array.squeeze().transpose(..., "age") for name, array in tables(101, 1).items()}
    survival, half = given["survival"].values[..., None, None], given["net_migration"].clip(0).values / 2
    fertility, child, ones = given["fertility"].values[15:50], np.eye(4)[[0, 2, 3, 0]].T, np.ones(808)
    tfr, scale = np.repeat(np.linspace(1.2, 2, tfrs), scales), np.tile(np.linspace(1, 2, scales), tfrs)
    sizes = np.empty((years + 1, len(tfr)))
    for first in range(0, len(tfr), batch):
        members = slice(first, first + batch)
        people = np.zeros((2, 101, 4, len(tfr[members])))
        people[:, :, 0] = given["population"].values[..., None]
        older, arrivals = np.empty_like(people), half[..., None] * scale[members]
        newborn = survival[:, 0] * (tfr[members] / 2) * SEX_SHARE[:, None, None]
        for year in range(years + 1):
            sizes[year, members] = ones @ people.reshape(808, -1)
            people[:, :, 1] += arrivals
            np.multiply(people[:, :-1], survival[:, 1:], out=older[:, 1:])
            older[:, -1] += people[:, -1] * survival[:, -1]
            mothers = sum(fertility @ women[0, 15:50].reshape(35, -1) for women in (people, older))
            older[:, 0] = child @ mothers.reshape(4, -1) * newborn
            older[:, :, 1] += arrivals
            people, older = older, people
    return sizes


def scipy_regions(given, tfrs, years=100):
    """Regions with a full matrix of moves: `expm` once for each age, then two batched products a year.

    `given` comes from `workloads.regional_tables`. It returns the last year, on (age, region, sex, member).
    """
    moves, names = given["moves"], given["population"]["region"].to_index()
    origin, destination = (names.get_indexer(moves[end].values) for end in ("origin", "destination"))
    generator = np.zeros((101, len(names), len(names)))
    generator[:, destination, origin] = moves.transpose("age", "move").values
    generator[:, range(len(names)), range(len(names))] = -generator.sum(1)
    half_year = expm(generator / 2)

    def cells(name):
        return given[name].squeeze().transpose("age", "region", "sex").values[..., None]

    def moved(people, ages=slice(None)):
        return (half_year[ages] @ people.reshape(*people.shape[:2], -1)).reshape(people.shape)

    survival = given["survival"].squeeze().transpose("age", "sex").values[:, None, :, None]
    fertility, migrants = given["fertility"].squeeze().values[15:50], cells("net_migration") / 2
    people, tfr = cells("population").repeat(tfrs, -1), np.linspace(1.2, 2.0, tfrs)
    for _ in range(years):
        people += migrants
        mothers = np.tensordot(fertility, people[15:50, :, 0], 1)
        younger = moved(people)
        people[1:] = younger[:-1] * survival[1:]
        people[-1] += younger[-1] * survival[-1]
        people[1:] = moved(people[1:], slice(1, None))
        births = (mothers + np.tensordot(fertility, people[15:50, :, 0], 1)) / 2 * tfr
        people[:1] = moved((births[:, None] * SEX_SHARE[:, None] * survival[0])[None], slice(1))
        people += migrants
    return people
