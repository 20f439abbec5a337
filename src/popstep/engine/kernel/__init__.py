"""All that is compiled. `step.py` is the step of docs/methods.md, and `members.py` the loop around it."""
