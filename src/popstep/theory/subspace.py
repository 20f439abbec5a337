"""The next generation of one member with many linked regions, without its matrix.

Following one cohort through its life gives its children at every lag. Each question is answered within the
span of the cohorts followed so far, and what the answer misses is the next cohort to follow: Arnoldi's
method, in the form that lets the eigenvalue problem be nonlinear in the growth. A few dozen cohorts do.
"""

from functools import cached_property

import numpy as np

from popstep._errors import warn
from popstep.model import Array
from popstep.theory import generations as g
from popstep.theory.rates import Rates
from popstep.theory.reproduction import Reproduction

_TOLERANCE = 1e-13
_ROUNDS = 3_000
_VALUES = 30_000_000


class Subspace(Reproduction):
    def __init__(self, rates: Rates, seeds: Array) -> None:
        super().__init__(rates, seeds)
        first = max(0, int(np.argmax(rates.early_maternity.any((0, 1, 2, 3, 4)))) - 1)
        self._lags = np.arange(first, max(1, rates.fertile_ages)) + 1
        most = int(np.clip(_VALUES // (len(self._lags) * seeds.size), 24, 90))
        self._basis = np.empty((most, seeds.size))
        """Orthonormal rows, of which `_size` are in use."""
        self._children = np.empty((len(self._lags), most, seeds.size))
        self._projected = np.zeros((len(self._lags), most, most))
        self._size, self._scale = 0, 0.0
        self._stable = np.zeros(seeds.size)

    def _follow(self, births: Array) -> Array:
        """Their children on (lag, unit)."""
        by_lag = g.births_by_lag(self.rates, self.rates.ages, births.reshape(self.seeds.shape))
        return by_lag.reshape(len(by_lag), -1)[self._lags - 1]

    def _leads_to(self, units: Array) -> Array:
        return self._follow(1.0 * units).sum(0).reshape(units.shape) > 0

    def _add(self, births: Array) -> None:
        k, length = self._size, np.linalg.norm(births)
        for _ in range(2):
            births = births - (self._basis[:k] @ births) @ self._basis[:k]
        if np.linalg.norm(births) > 1e-14 * length:
            self._basis[k] = births / np.linalg.norm(births)
            self._children[:, k] = self._follow(self._basis[k])
            self._projected[:, : k + 1, k] = self._children[:, k] @ self._basis[: k + 1].T
            self._projected[:, k, :k] = self._children[:, :k] @ self._basis[k]
            self._size += 1

    def _matrix(self, weights: Array) -> Array:
        return np.tensordot(weights, self._projected[:, : self._size, : self._size], 1)

    def _make_room(self, weights: Array, answer: Array) -> None:
        """When the space is full, keep the `answer` so far and the lineages that fade most slowly."""
        if (k := self._size) < len(self._basis):
            return
        values, vectors = np.linalg.eig(self._matrix(weights))
        chosen = np.argsort(-values.real)[: k // 3]
        columns = np.where(values[chosen].imag < 0, vectors[:, chosen].imag, vectors[:, chosen].real)
        kept = np.linalg.qr(np.column_stack([answer, columns]))[0]
        self._size = n = kept.shape[1]
        self._basis[:n], self._children[:, :n] = kept.T @ self._basis, kept.T @ self._children
        self._projected[:, :n, :n] = kept.T @ self._projected @ kept

    def _dominant(self, find_root: bool) -> tuple[float, float]:
        """R's largest eigenvalue and the log of the growth: none, or that at which the eigenvalue is 1."""
        if not self._size:
            self._add(self.seeds.ravel())
        rate = 0.0
        for _ in range(_ROUNDS):
            weights = np.exp(-rate * self._lags)
            values, vectors = np.linalg.eig(self._matrix(weights))
            top = np.argmax(values.real)
            value, vector = max(abs(values[top]), 1e-300), vectors[:, top].real + vectors[:, top].imag
            births, by_lag = vector @ self._basis[: self._size], vector @ self._children[:, : self._size]
            residual = weights @ by_lag - values[top].real * births
            miss = np.linalg.norm(residual) / value
            if miss > _TOLERANCE:
                self._make_room(weights, vector)
                self._add(residual)
            if find_root:
                shares = weights * abs(by_lag).sum(1) + 1e-300
                rate += np.clip(np.log(value), -2, 2) * shares.sum() / (shares @ self._lags)
                miss = max(miss, abs(value - 1))
            if miss <= _TOLERANCE:
                break
        _warn_of(miss)
        self._stable = (births * np.sign(births.sum())).clip(0)
        return value, rate

    @cached_property
    def _barren(self) -> bool:
        return not self._goes_on(self.reached)[0]

    def net_reproduction(self) -> Array:
        return np.array([0.0 if self._barren else self._dominant(False)[0]])

    def root(self) -> Array:
        return np.array([np.nan if self._barren else np.exp(self._dominant(True)[1])])

    def tied(self, growth: Array) -> Array:
        """One lineage is alone if the largest unit of the stable births leads to all the others."""
        largest = np.arange(self.seeds.size) == self._stable.argmax()
        first = self.descendants(largest.reshape(self.seeds.shape))
        return np.array([self._stable[~first.ravel()].sum() > 1e-9 * self._stable.sum()])

    def lasting(self, growth: Array, source: Array, exact: bool) -> Array:
        """With P the projection on the eigenvalue 1 and T the lags, the residue x has P T x = P source."""
        from scipy.sparse.linalg import LinearOperator, gmres

        if not exact or self._barren:
            return self._stable.reshape(source.shape)
        weights = growth.item() ** -self._lags.astype(float)
        fading = LinearOperator((source.size,) * 2, lambda x: x - weights @ self._follow(x), dtype=float)

        def projected(births: Array, scale: float) -> Array:
            faded = gmres(fading, fading @ births, rtol=0, atol=1e-11 * scale, restart=200, maxiter=10)[0]
            return births - faded

        scale = float(np.linalg.norm(source))
        births = wanted = projected(source.ravel(), scale)
        if not wanted.any():
            return 0 * source
        for _ in range(30):
            later = projected((weights * self._lags) @ self._follow(births), scale)
            factor = (wanted @ later) / (later @ later)
            births, residual = births * factor, wanted - later * factor
            if np.linalg.norm(residual) < 1e-9 * scale:
                break
            births = births + residual * (np.linalg.norm(births) / np.linalg.norm(wanted))
        return births.reshape(source.shape)

    def summed(self, births: Array, below: Array) -> Array:
        given, ones = (births * self.reached).ravel(), np.ones(len(self._lags))
        if not below[0] or not given.any():
            return births
        # A correction to an earlier answer is one of several, and need not be exact.
        rough = 1e-3 * np.linalg.norm(given) if self._scale else 0.0
        for _ in range(_ROUNDS):
            k = self._size
            vector = np.linalg.solve(np.eye(k) - self._matrix(ones), self._basis[:k] @ given)
            total = vector @ self._basis[:k]
            residual = given + (vector @ self._children[:, :k]).sum(0) - total
            miss, scale = np.linalg.norm(residual), max(self._scale, float(np.linalg.norm(total)), 1e-300)
            if miss <= max(rough, 3e-15 * scale):
                break
            self._make_room(ones, vector)
            size = self._size
            self._add(residual)
            if size == self._size:
                break
        self._scale = scale
        return total.reshape(births.shape)


def _warn_of(miss: float) -> None:
    if miss > 1e-9:
        warn(f"With so many weakly linked regions, theory found the growth only to within {miss:.0e}.")
