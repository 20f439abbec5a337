"""What the kernel's layout promises to the rest of the engine."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import popstep
from popstep.engine.kernel.layout import Figures, Indicators
from popstep.engine.kernel.members import step_members
from popstep.engine.plan import Plan
from popstep.engine.workers import BlockTask, run_block
from popstep.results import variables
from popstep.scenario.scenario import model_of


def test_figures_and_indicators_are_in_the_order_of_the_result():
    assert Figures.names == ("group_population", *variables.FLOWS)
    assert Indicators.names == tuple(variables.INDICATORS)


@pytest.mark.parametrize("members", [1, 5])
def test_many_tables_of_counts_equal_their_sum_and_need_no_new_compile(members):
    sweep = {"immigration.factor": np.linspace(1, 2, members).tolist()}
    model = model_of(popstep.load("germany-2000", {"sweep": sweep}))

    def run(counts):
        plan = Plan(replace(model, counts=counts), 1e-8)
        return run_block(plan, BlockTask(30, 31, True), range(members))

    whole, compiled = run(model.counts), len(step_members.signatures)
    parts = run(
        tuple(
            replace(table, level=table.level.map(lambda level, n=n: level * n / 45))
            for table in model.counts
            for n in range(1, 10)
        )
    )
    assert len(step_members.signatures) == compiled
    assert_allclose(parts.population, whole.population, rtol=1e-11)
    assert_allclose(parts.series, whole.series, rtol=1e-9, atol=1e-12)
