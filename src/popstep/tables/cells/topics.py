"""What a title, header or label speaks of: fertility, arrivals, a population."""

import re

from popstep.tables.cells.words import fold
from popstep.tables.table import Role

_WORDS: dict[Role, str] = {
    "fertility": "fertil|asfr|frate|geburten|fecond|fecund|vruchtbaar|fruktsam|fruktbar|frugtbar"
    "|hedelmallisyys|frjosemi",
    "mortality": "mortal|life.?table|surviv|sterbe|sterfte|overlevings|livslangd|dodelig|dodlighet"
    "|kuolleisuus|tabua",
    "net_migration": "net+o?.?(in[nvd]|migr|muutto)|saldo|solde|flyttningsoverskott",
    "emigration": r"emigr|migr_emi|fortzug|wegzug|departures|outflow|u[td]vandr|maastamuutto"
    r"|migration (out of|from)",
    "immigration": r"i[mn]?migr|migr_imm|zuzug|arrivals|inflow|in[nd]?vandr|maahanmuutto|migration (into"
    r"|to)\b",
    "profile": "income|consumption|participation|headship|employment",
    "population": "popul|(?<![a-z])pop(?![a-z])|pjan|bevolk|popol|poblac|residents|folk(e|m)|befolkning"
    "|vaesto|mannfjoldi",
    "series": r"\b(deaths|exposures?|sterbefalle|gestorbene|deces|defunciones|decessi|obitos|overledenen"
    r"|doda|dode)\b",
}


def topics_in(text: str) -> list[Role]:
    """The roles that a text has a word for, the more telling first."""
    words = fold(text)
    return [role for role, pattern in _WORDS.items() if re.search(pattern, words)]
