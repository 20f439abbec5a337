"""Two parents: how the mix of a region's men changes the group that a child joins."""

from dataclasses import dataclass

import numpy as np

from popstep.model import Array, Index, Model


@dataclass(frozen=True)
class Fathers:
    child: Index
    """The child's group, by the mother's and the father's."""
    mixed: Array
    """By the mother's group, the share of births whose father is drawn from the region's men."""
    weights: Array
    """By age group."""

    @classmethod
    def of(cls, model: Model, members: Index, step: int) -> "Fathers | None":
        if (parents := model.parents) is None:
            return None
        return cls(parents.child, model.take(parents.mixed, members, step), np.asarray(parents.fathers))

    def men(self, people: Array) -> Array:
        """The possible fathers among `people`, on (member, time, region, group)."""
        return np.einsum("...a,a->...", people[..., -1, :], self.weights)

    def change(self, men: Array) -> Array:
        """What a drawn father, in place of one of the mother's group, adds to `Rates.child_group`."""
        joins = np.eye(len(self.child))[self.child]
        instead = joins - joins[np.diag_indices(len(joins))][:, None]
        return np.einsum("...f,mfc->...mc", mix_of(men), instead)[..., None, :]


def mix_of(men: Array) -> Array:
    """Each group's share of its region's men. With none, all shares are zero."""
    total = men.sum(-1, keepdims=True)
    return men / np.where(total > 0, total, 1)
