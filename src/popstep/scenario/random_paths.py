"""Seeded autoregressive paths round a level."""

import zlib

import numpy as np

from popstep._errors import InputError
from popstep.model import Field, Space, combine, limits
from popstep.scenario import schema
from popstep.scenario.levels import bounds_of

DRAW = "draw"


def random_path(key: str, level: Field, settings: schema.Settings, space: Space) -> Field:
    """`level`, by year, plus a first-order autoregressive deviation, which is zero at the start.

    `sd` is the deviation's long-run standard deviation, and `autocorrelation` is per year. Each key has its
    own stream, and a draw's path does not depend on how many draws there are.
    """
    assert settings.random is not None
    path, draws = settings.random.paths[key], settings.random.draws
    until = settings.run.until if settings.random.until is None else settings.random.until
    if until == "converged":
        raise InputError(
            "random.until: give the year at which the random paths stop, or give run.until a year."
        )
    steps = max(0, until - space.start) + 1
    limits.refuse_above(draws * steps, limits.MAX_INPUT_VALUES, "random.draws", "values, by draw and year,")
    generator = np.random.default_rng([settings.random.seed, zlib.crc32(key.encode())])
    memory = path.autocorrelation
    deviation = generator.standard_normal((draws, steps)) * (path.sd * np.sqrt(1 - memory**2))
    deviation[:, 0] = 0
    for step in range(1, steps):
        deviation[:, step] += memory * deviation[:, step - 1]
    shape = [draws if dim == DRAW else 1 for dim in space.ensemble]
    noise = Field(deviation.reshape(*shape, steps, 1, 1, 1, 1), np.arange(steps))
    drawn = combine(lambda centre, offset: np.clip(centre + offset, *bounds_of(key)), level, noise)
    if key.endswith(("e0", "mortality_factor")) and not drawn.values.all():
        raise InputError(f"random.{key}.sd: {path.sd:g} takes some paths down to zero.")
    return drawn
