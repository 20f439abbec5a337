"""Print the requirements pinned to their lower bounds: a resolver would pass over a false bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    if ";" not in requirement:  # One with a marker only caps another on some system.
        name, bound = re.split(">=|,", requirement)[:2]
        print(f"{name}=={bound}")
