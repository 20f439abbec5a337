"""The numerical model that the engine steps and theory reasons about: axes, fields and schedules."""

from popstep.model.field import AGE, AXES, GROUP, REGION, SEX, TIME, Array, Field, Index, Space, combine
from popstep.model.measures import Measures
from popstep.model.model import Model, Moves, Schedule
from popstep.model.mortality import Family, Mortality

__all__ = [
    "AGE", "AXES", "GROUP", "REGION", "SEX", "TIME", "Array", "Family", "Field", "Index", "Measures", "Model",
    "Mortality", "Moves", "Schedule", "Space", "combine",
]  # fmt: skip
