"""Years lived by those who die young, and the model life tables that fill in for missing detail."""

from functools import cache

import numpy as np

from popstep.demography._ages import Floats, Mask, cumulative_before

INFANT_RULES = {"andreev_kingkade": "Andreev-Kingkade", "coale_demeny": "Coale-Demeny"}

MODEL_AGES = np.array([0, 1, *range(5, 111, 5)])

# The log-quadratic model of Wilmoth et al. (2012): log m = a + b h + c h², with h = log 5q0.
# Columns: a, b, c for males, then for females. Ages 1-4 follow from 5q0 and the infant rate.
_LOG_QUADRATIC = np.array(
    [
        [-0.5101, 0.8164, -0.0245, -0.6619, 0.7684, -0.0277],
        [0, 0, 0, 0, 0, 0],
        [-3.0435, 1.5270, 0.0817, -2.5608, 1.7937, 0.1082],
        [-3.9554, 1.2390, 0.0638, -3.2435, 1.6653, 0.1088],
        [-3.9374, 1.0425, 0.0750, -3.1099, 1.5797, 0.1147],
        [-3.4165, 1.1651, 0.0945, -2.9789, 1.5053, 0.1011],
        [-3.4237, 1.1444, 0.0905, -3.0185, 1.3729, 0.0815],
        [-3.4438, 1.0682, 0.0814, -3.0201, 1.2879, 0.0778],
        [-3.4198, 0.9620, 0.0714, -3.1487, 1.1071, 0.0637],
        [-3.3829, 0.8337, 0.0609, -3.2690, 0.9339, 0.0533],
        [-3.4456, 0.6039, 0.0362, -3.5202, 0.6642, 0.0289],
        [-3.4217, 0.4001, 0.0138, -3.4076, 0.5556, 0.0208],
        [-3.4144, 0.1760, -0.0128, -3.2587, 0.4461, 0.0101],
        [-3.1402, 0.0921, -0.0216, -2.8907, 0.3988, 0.0042],
        [-2.8565, 0.0217, -0.0283, -2.6608, 0.2591, -0.0135],
        [-2.4114, 0.0388, -0.0235, -2.2949, 0.1759, -0.0229],
        [-2.0411, 0.0093, -0.0252, -2.0414, 0.0481, -0.0354],
        [-1.6456, 0.0085, -0.0221, -1.7308, -0.0064, -0.0347],
        [-1.3203, -0.0183, -0.0219, -1.4473, -0.0531, -0.0327],
        [-1.0368, -0.0314, -0.0184, -1.1582, -0.0617, -0.0259],
        [-0.7310, -0.0170, -0.0133, -0.8655, -0.0598, -0.0198],
        [-0.5024, -0.0081, -0.0086, -0.6294, -0.0513, -0.0134],
        [-0.3275, 0.0001, -0.0048, -0.4282, -0.0341, -0.0075],
        [-0.2212, 0.0028, -0.0027, -0.2966, -0.0229, -0.0041],
    ]
)


def infant_years(m0: Floats, female: Mask, rule: str) -> Floats:
    """Mean age at death under age 1, from the infant death rate."""
    if rule == "coale_demeny":
        low = np.where(female, 0.053 + 2.800 * m0, 0.045 + 2.684 * m0)
        return np.where(m0 < 0.107, low, np.where(female, 0.350, 0.330))
    girls = np.where(m0 < 0.06891, 0.04667 + 3.88089 * m0, 0.31411)
    girls = np.where(m0 < 0.01724, 0.14903 - 2.05527 * m0, girls)
    boys = np.where(m0 < 0.08307, 0.02832 + 3.26021 * m0, 0.29915)
    boys = np.where(m0 < 0.02300, 0.14929 - 1.99545 * m0, boys)
    return np.where(female, girls, boys)


def child_years(m0: Floats, female: Mask) -> Floats:
    """Coale and Demeny's years lived between 1 and 5 by those who die there."""
    low = np.where(female, 1.522 - 1.518 * m0, 1.651 - 2.816 * m0)
    return np.where(m0 < 0.107, low, np.where(female, 1.361, 1.352))


def log_quadratic(under_five: Floats, female: Mask) -> Floats:
    """Model death rates at `MODEL_AGES`, from the probability of dying before age 5."""
    level = np.log(under_five)[..., None]
    a, b, c = np.moveaxis(
        np.where(female[..., None, None], _LOG_QUADRATIC[:, 3:], _LOG_QUADRATIC[:, :3]), -1, 0
    )
    rates = np.exp(a + b * level + c * level**2)
    m0 = rates[..., 0]
    infant = m0 / (1 + (1 - infant_years(m0, female, "coale_demeny")) * m0)
    child = 1 - (1 - under_five) / (1 - infant)
    rates[..., 1] = child / (4 - (4 - child_years(m0, female)) * child)
    return rates


def first_group_years(rate: Floats, female: Mask, width: int) -> Floats:
    """Mean age at death in a first group wider than a year, in the model life table with its death rate."""
    girls, boys = (np.interp(rate, *_first_group_models(sex, width)) for sex in (True, False))
    return np.where(female, girls, boys)


@cache
def _first_group_models(is_female: bool, width: int) -> tuple[Floats, Floats]:
    female = np.array(is_female)
    rates = log_quadratic(np.geomspace(0.002, 0.6, 24), female)
    full = np.diff(MODEL_AGES, append=1000)
    inside = np.clip(width - MODEL_AGES, 0, full)
    lived = np.tile(inside / 2, (len(rates), 1))
    lived[:, 0] = infant_years(rates[:, 0], female, "andreev_kingkade")
    lived[:, 1] += (child_years(rates[:, 0], female) - 2) * (inside[1] / 4) ** 2
    deaths = np.exp(-cumulative_before(rates * inside)) * -np.expm1(-rates * inside)
    dead, years = deaths.sum(axis=1), (deaths * (MODEL_AGES + lived)).sum(axis=1)
    return dead / (years + width * (1 - dead)), years / dead
