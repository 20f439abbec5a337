"""Files that users download themselves, known by the names that their publishers give them."""

import re

_NAMES = {
    "Human Mortality Database (mortality.org)": r"([A-Z_]+\.)?(Population5?|([fmb]ltper|Mx)_\dx\d+)\.txt",
    "Human Fertility Database (humanfertility.org)": r"[A-Z_]*asfrRR\.txt",
}


def publisher_of(name: str) -> str | None:
    """Where a file of this name is downloaded from, if it is one of these."""
    return next((publisher for publisher, names in _NAMES.items() if re.fullmatch(names, name)), None)
