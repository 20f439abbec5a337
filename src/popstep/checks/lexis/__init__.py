"""The compiled part of the checks: every cohort followed along its line in the Lexis diagram.

Nothing here comes from the engine. The engine puts members side by side, and moves people from each age
group to the next. Here a member is taken alone, its loops run over cohorts, and a cohort keeps its place in
memory for life: a step moves the age axis, not the people.
"""
