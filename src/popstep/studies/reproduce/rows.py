"""One published figure beside the computed one, and the rules that judge the pair."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Literal, SupportsFloat

Status = Literal["agrees", "differs", "erratum", "shown", "needs_data"]


@dataclass(frozen=True)
class Row:
    """A figure from a paper. `published` is text where the paper gives no single number.

    "erratum" means that the result matches the paper's equations and not its print; "shown" that the
    paper's inputs are not available; "needs_data" that a file named in the note must be downloaded.
    """

    paper: str
    figure: str
    published: float | str
    computed: float | None
    status: Status
    note: str = ""


@dataclass(frozen=True)
class Paper:
    """Makes the rows of one paper."""

    name: str

    def within(
        self,
        figure: str,
        published: float,
        computed: SupportsFloat,
        *,
        absolute: float = 0.0,
        relative: float = 0.0,
        corrected: float | None = None,
        note: str = "",
    ) -> Row:
        """Agreement within a tolerance; exact if none is given.

        `corrected` is what the paper's equations give in place of a misprint, and is then the target.
        """
        value = float(computed)
        target = published if corrected is None else corrected
        met = abs(value - target) <= max(absolute, relative * abs(target))
        limits = ([f"{absolute:g}"] if absolute else []) + ([f"{100 * relative:g}%"] if relative else [])
        rule = f"Within {' or '.join(limits)}" if limits else "Exact"
        if corrected is not None:
            rule = f"The paper's equations give {corrected:,.10g}. {rule}"
        status: Status = "differs" if not met else "agrees" if corrected is None else "erratum"
        return Row(self.name, figure, published, value, status, f"{rule}. {note}".strip())

    def between(
        self, figure: str, published: float | str, computed: SupportsFloat, low: float, high: float
    ) -> Row:
        """Agreement if the result lies in a range, ends included."""
        value = float(computed)
        status: Status = "agrees" if low <= value <= high else "differs"
        return Row(self.name, figure, published, value, status, f"From {low:g} to {high:g}.")

    def printed(self, figure: str, text: str, computed: SupportsFloat) -> Row:
        """Agreement to the printed digit: "39.20" is rounded, "1.0166..." cut off, and "14/20" exact."""
        value, digits = float(computed), text.removesuffix("...").replace(",", "")
        numerator, _, denominator = digits.partition("/")
        published = float(Fraction(numerator) / Fraction(denominator or 1))
        unit = 0.0 if denominator else 10.0 ** int(Decimal(digits).as_tuple().exponent)
        centre = published
        if text.endswith("..."):
            centre += -unit / 2 if digits.startswith("-") else unit / 2
        met = abs(value - centre) <= unit / 2 + 1e-12 * abs(published)
        status: Status = "agrees" if met else "differs"
        return Row(self.name, figure, published, value, status, f"To the printed digit ({text}).")

    def shown(self, figure: str, published: float | str, computed: SupportsFloat, note: str) -> Row:
        """No match is claimed; the note says which input is not available."""
        return Row(self.name, figure, published, float(computed), "shown", note)
