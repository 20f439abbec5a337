"""A few members through the engine, as plain arrays."""

from popstep.engine.outputs import named_outputs
from popstep.engine.plan import Plan
from popstep.engine.workers import BlockTask, run_block
from popstep.model import Array, Index


def stepped_members(plan: Plan, members: Index, steps: int) -> dict[str, Array]:
    """A result's variables, with the population on (member, year, region, group, sex, age)."""
    out = run_block(plan, BlockTask(int(steps), int(steps) + 1, True), range(members[0], members[-1] + 1))
    run = {name: values for name, (_, values) in named_outputs(plan, out, members[0]).items()}
    return run | {"population": run["population"].reshape(len(members), steps + 1, *plan.model.space.cells)}
