"""The outcome of checks, and their findings over an ensemble."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from popstep.checks.lexis.errors import VOID, largest_error
from popstep.model import Array, Index, Space

TOLERANCE = 1e-8


@dataclass(frozen=True)
class Check:
    """One comparison of a stored result with theory. A skipped check says why in `detail`."""

    name: str
    status: Literal["passed", "failed", "skipped"]
    error: float | None
    """The relative error that came nearest to its tolerance, or went furthest past it."""
    tolerance: float | None
    detail: str

    def __str__(self) -> str:
        error = "" if self.error is None else f"error {self.error:.1e} (allowed {self.tolerance:.1e}): "
        return f"{self.name}: {self.status}: {error}{self.detail}"


@dataclass(frozen=True)
class Verification:
    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.status != "failed" for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        return "\n".join(map(str, self.checks))


@dataclass
class Findings:
    """One check's worst error so far, and its first failure: an error spreads from where it begins."""

    name: str
    claim: str
    space: Space
    worst: tuple[float, float, float] | None = None
    first_failure: tuple[tuple[int, float], str] | None = None
    failed: set[int] = field(default_factory=set)
    skipped: dict[str, int] = field(default_factory=dict)

    def skip(self, reason: str, members: int) -> None:
        if members:
            self.skipped[reason] = self.skipped.get(reason, 0) + int(members)

    def fail(self, fault: str, members: Index, order: float = -np.inf) -> None:
        """A fault that has no size. `order` is its year, in the search for the first."""
        if len(members):
            self._weigh((1 / TOLERANCE, 1.0, TOLERANCE))
            self.failed.update(members.tolist())
            self._place((int(members[0]), order), fault)

    def _place(self, order: tuple[int, float], fault: str) -> None:
        if self.first_failure is None or order < self.first_failure[0]:
            who = f", in {self.space.describe(order[0])}" if self.space.ensemble else ""
            self.first_failure = order, fault + who

    def compare(
        self,
        what: str,
        stored: Array,
        expected: Array,
        floor: Array | float,
        members: Index,
        axes: Mapping[str, np.ndarray],
        ratio: bool = False,
        later: float = 0,
    ) -> None:
        """Cell by cell, relative to the expected value plus `floor`, which allows for rounding.

        A `ratio` to nobody may be infinite, or not a number, on both sides.
        """
        if not expected.size or self.agrees(stored, expected, floor, ratio):
            return
        with np.errstate(invalid="ignore", over="ignore"):
            errors = abs(stored - expected) / (abs(expected) + floor + 1e-230)
        if ratio:
            errors[~(abs(stored) < VOID) & ~(abs(expected) < VOID)] = 0
        self.note(what, errors, TOLERANCE, members, axes, later)

    def agrees(self, stored: Array, expected: Array, floor: Array | float, ratio: bool) -> bool:
        """As `compare`, but a failure is only returned, and not noted."""
        error = largest_error(stored, expected, floor, ratio)
        if error <= TOLERANCE:
            self._weigh((error / TOLERANCE, error, TOLERANCE))
        return error <= TOLERANCE

    def _weigh(self, worst: tuple[float, float, float] | None) -> None:
        if worst and (self.worst is None or worst[0] > self.worst[0]):
            self.worst = worst

    def absorb(self, other: "Findings") -> None:
        """Take in what the same check found in other members, or in other variables."""
        self._weigh(other.worst)
        failures = [one for one in (self.first_failure, other.first_failure) if one]
        self.first_failure = min(failures, key=lambda failure: failure[0], default=None)
        self.failed |= other.failed
        for reason, members in other.skipped.items():
            self.skip(reason, members)

    def note(
        self,
        what: str,
        errors: Array,
        tolerance: Array | float,
        members: Index,
        axes: Mapping[str, np.ndarray],
        later: float = 0,
    ) -> None:
        """Errors on (member, *axes), of which the year comes first. An error that is not a number fails.

        A figure that rests on those of `later` years ranks after them, in the search for the first fault.
        """
        if not errors.size:
            return
        excess = errors / tolerance
        if np.isnan(excess.max()):
            errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
            excess = np.nan_to_num(excess, nan=np.inf, posinf=np.inf)
        at = np.unravel_index(excess.argmax(), excess.shape)
        self._weigh(
            (float(excess[at]), float(errors[at]), float(np.broadcast_to(tolerance, excess.shape)[at]))
        )
        if excess[at] <= 1:
            return
        bad = np.argwhere(excess > 1)
        self.failed.update(members[np.unique(bad[:, 0])].tolist())
        lead = tuple(bad[0][: 2 if "year" in axes else 1])
        index = (*lead, *np.unravel_index(excess[lead].argmax(), excess[lead].shape))
        place = {
            name: labels[i] for (name, labels), i in zip(axes.items(), index[1:], strict=True) if len(labels)
        }
        where = ", ".join(f"{name} {label}" for name, label in place.items())
        self._place(
            (int(members[index[0]]), place.get("year", np.inf) + later),
            f"{what} is off by {errors[index]:.1e}" + (f" at {where}" if where else ""),
        )

    def check(self) -> Check:
        whole = self.space.members
        reasons = [
            why if n == whole else f"{n:,} of {whole:,} members skipped: {why}"
            for why, n in self.skipped.items()
        ]
        if self.worst is None:
            return Check(self.name, "skipped", None, None, "; ".join(reasons) or "the run has no steps")
        if self.first_failure is None:
            return Check(self.name, "passed", *self.worst[1:], "; ".join([self.claim, *reasons]))
        others = f" ({len(self.failed):,} members fail)" if len(self.failed) > 1 else ""
        return Check(self.name, "failed", *self.worst[1:], self.first_failure[1] + others)
