"""The state of one fit: its units, the shape of its noise, and how finely it follows a path."""

from collections.abc import Collection, Iterator

import numpy as np

from psnn.fitting.auto import linearise, prior
from psnn.fitting.auto.linearise import Frame, Observations, rms
from psnn.fitting.auto.prepare import prepare
from psnn.maths.checks import Array, DivergenceError
from psnn.maths.friction import Friction
from psnn.maths.pairs import Pairs
from psnn.maths.waves import wave_network
from psnn.models.model import Model


class Problem:
    """Turns coefficients into models, and models into observations."""

    def __init__(
        self,
        pairs: Pairs,
        rng: np.random.Generator,
        damping: bool = False,
        kinds: Collection[str] = prior.KINDS,
    ) -> None:
        #: The kinds of part that H may have.
        self.kinds = kinds
        #: All the pairs, which of them are long, and the others.
        self.everything, self.long, *self._turns = prepare(pairs)
        self.pairs, self.rng, self.damping = self.everything[~self.long], rng, damping
        self.frame, self._order = Frame.of(self.pairs), rng.permutation(len(self.pairs))
        #: The noise of each coordinate, relative to the others.
        self.noise = np.ones(pairs.dim)
        #: How far the longer of those pairs go, in units of the spread.
        self.travel = np.quantile(self.pairs.dt, 0.9) / self.frame.time
        self.step, self._excess = self.frame.time / 12, 1.0

    def subset(self, rows: int, most: int | None = None) -> Pairs:
        """Return at ``most`` so many random pairs, with at most ``rows`` numbers in their ends."""
        return self.pairs[np.sort(self._order[: max(1, rows // self.pairs.dim)][:most])]

    def without_long(self, pairs: Pairs) -> Pairs:
        """Drop the long pairs, unless there are no others."""
        return pairs[pairs.dt <= max(self.pairs.dt.max(), pairs.dt.min())]

    def amplitudes(self, parts: list[prior.Part], coefficients: Array) -> Array:
        """Return the amplitudes of the ridges, in the data's units."""
        return self.frame.energy * prior.amplitudes(parts, coefficients)

    def strengths(self, parts: list[prior.Part], coefficients: Array) -> Array:
        """Return the strengths of friction, in the data's units."""
        return self.frame.energy / self.frame.time * prior.strengths(parts, coefficients)

    def model(self, parts: list[prior.Part], coefficients: Array, wrap: bool = False) -> Model:
        """Assemble the PSNN with these coefficients. ``wrap`` makes it periodic in any angles."""
        (weights, shifts), frame = prior.ridges(parts), self.frame
        weights, centre, periods = weights / frame.scale, frame.centre, None
        if wrap and self._turns[0].any():
            periods, centre = self._turns[0], np.where(self._turns[0], self._turns[1], centre)
            shifts = shifts + weights @ (centre - frame.centre)
        network = wave_network(
            weights, shifts, self.amplitudes(parts, coefficients), centre, periods
        )
        strengths = self.strengths(parts, coefficients)
        friction = Friction(frame.joints, strengths) if strengths.size else None
        return Model(network, self.step, friction=friction)

    def secants(self, pairs: Pairs) -> Observations:
        """Observe without a model."""
        return linearise.at_midpoints(pairs, self.frame, self.noise)

    def _by_length(self, pairs: Pairs) -> Iterator[tuple[Array, Pairs, int]]:
        """Group pairs of like length: yield their rows, themselves and the nodes that they need."""
        travel = pairs.dt / self.frame.time
        classes = np.floor(
            np.log(np.maximum(travel / max(self.travel, 0.3), 0.6)) / np.log(3) + 0.5
        )
        for rows in (np.flatnonzero(classes == c) for c in np.unique(classes)):
            yield (
                rows,
                pairs[rows],
                int(np.clip(np.ceil(1 + 3 * np.quantile(travel[rows], 0.9)), 2, 32)),
            )

    def observe(self, pairs: Pairs, model: Model) -> Observations:
        """Observe along a model's flow."""
        data = Observations.merged(
            [
                (rows, linearise.along_flow(group, self.frame, self.noise, model, nodes))
                for rows, group, nodes in self._by_length(pairs)
            ]
        )
        for array in (data.maps, data.targets, data.drags, data.misses):
            array[self._is_long(pairs)] /= self._excess
        return data

    def _is_long(self, pairs: Pairs) -> Array:
        return pairs.dt > self.pairs.dt.max()

    def reweigh(self, pairs: Pairs, data: Observations) -> bool:
        """Weigh the long pairs by their own misses, and say whether that changed their weight.

        A disturbance builds up along a pair, unlike the noise of a measurement.
        """
        long = self._is_long(pairs)
        if min(long.sum(), (~long).sum()) < 10:
            return False
        excess = rms(data.misses[long]) / rms(data.misses[~long])
        self._excess *= excess if excess > 1.3 else 1.0
        return bool(excess > 1.3)

    def misses(self, pairs: Pairs, model: Model) -> Array:
        """Return how far the model's flow lands from each end, in standardised units."""
        centre, misses = self.frame.centre, np.empty_like(pairs.y0)
        for rows, group, _ in self._by_length(pairs):
            ends = linearise.paths(model, group.y0 - centre, group.dt)[-1]
            misses[rows] = (ends - (group.y1 - centre)) / self.frame.scale
        return misses

    def improves(self, pairs: Pairs, model: Model, before: Model, noise: float) -> bool:
        """Say whether a step of Gauss-Newton may stand, given the noise that its model expects.

        It must miss by little more than that noise, or than the model before. Data on a single
        orbit leaves the field beside it free, and a step can make that unstable.
        """
        try:
            miss = rms(self.misses(pairs, model))
            return bool(miss <= 2 * noise or miss <= 1.3 * rms(self.misses(pairs, before)))
        except DivergenceError:
            return False

    def reshape_noise(self, data: Observations, level: float) -> bool:
        """Share the misses out among the coordinates, and say whether that changed the shares.

        It takes fixed-point steps on their likelihood, but only if the misses are mostly noise.
        """
        if (
            len(data.targets) < 50
            or not 1e-4 * rms(data.targets) < 0.75 * level < rms(data.misses) < 2 * level
        ):
            return False
        flows, before = data.jacobians, self.noise
        for _ in range(5):
            precision = np.linalg.inv(np.diag(self.noise**2) + (flows * self.noise**2) @ flows.mT)
            pull = precision @ data.raw_misses[..., None]
            seen = (pull**2 + (flows.mT @ pull) ** 2).sum(0)[:, 0]
            expected = np.einsum("iaa->a", precision + flows.mT @ precision @ flows)
            noise = self.noise * np.sqrt(seen / expected + 1e-300)
            self.noise = np.maximum(noise / noise.max(), 0.03)
        if abs(np.log(self.noise / before)).max() < 0.4:
            self.noise = before
        return self.noise is not before

    def shorten_step(self, model: Model, tolerance: float) -> None:
        """Choose the step whose error, relative to the motion, is about ``tolerance``."""
        time, starts = self.frame.time, self.subset(400).y0 - self.frame.centre
        spans = np.full(len(starts), time / 4)
        coarse, fine = (
            linearise.paths(Model(model.network, time / k, friction=model.friction), starts, spans)[
                -1
            ]
            for k in (4, 8)
        )
        error = 4 * np.quantile(rms((coarse - fine) / self.frame.scale, 1), 0.95) + 1e-300
        self.step = time * float(np.clip((tolerance / error) ** 0.25 / 4, 1 / 200, 1 / 6))
