"""The numerical model that the engine steps and theory reasons about: axes, fields and schedules."""

from popstep.model.axes import AGE, AXES, CELLS, GROUP, REGION, SEX, TIME, Array, Index
from popstep.model.field import Field, Schedule, Space, combine
from popstep.model.indicators import Indicators
from popstep.model.measures import Measures
from popstep.model.model import Model, Moves, Parents, Stay
from popstep.model.mortality import Family, Mortality

__all__ = [
    "AGE", "AXES", "CELLS", "GROUP", "REGION", "SEX", "TIME", "Array", "Family", "Field", "Index",
    "Indicators", "Measures", "Model", "Mortality", "Moves", "Parents", "Schedule", "Space", "Stay",
    "combine",
]  # fmt: skip
