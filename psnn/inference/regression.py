"""A linear regression on the coefficients of the parts, and how its rows are summed up."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, cycle

import numpy as np

from psnn.compiled.threads import side_by_side
from psnn.data.checks import Array
from psnn.inference import prior
from psnn.inference.equations import Equations, Response
from psnn.inference.frame import rms
from psnn.inference.prior import Part
from psnn.inference.smoother import Filter, correlation_time
from psnn.inference.summary import Factor, RoughFactor, Summary

#: The numbers in a chunk of rows, and the chunks that are worked on side by side. That count is the
#: same on every machine, so that the rounding does not depend on the threads.
_CHUNK, _ABREAST = 2**19, 2
#: A Gram matrix has digits enough if the targets' norm is less than this many times the noise.
_ROUGH = 1.5e6
#: A regression is dear if a summary takes so many multiplications.
_DEAR = 2e9
#: How much more than an equation from the data one counts that joins the ends of a turn.
_SEAM_WEIGHT = 3
#: The folds into which pairs are dealt, the one that is always tested, and their blocks.
_FOLDS, TESTED, _BLOCKS = 5, 2, 50
#: Some intervals, and their white columns.
Block = tuple[Array, Array]


def folds_of(count: int) -> Array:
    """Deal intervals into folds: in blocks, since neighbouring pairs may be alike."""
    return np.arange(count) * min(count, _BLOCKS) // count % _FOLDS


@dataclass(frozen=True)
class Regression:
    """``targets`` are the columns times the coefficients, plus white noise, in the ``used`` rows.

    Both have a few rows for each interval. Without a filter, the response is already white.
    """

    equations: Equations
    response: Response
    targets: Array
    used: Array
    filter: Filter | None = None
    #: The equations' anchor, which adds a few rows, and the noise that those should assume.
    anchor: tuple[Response, Array] | None = None
    expected_noise: float = 1.0
    #: The latest summary, and its parts.
    _latest: list[tuple[list[Part], Summary]] = field(default_factory=list, init=False)

    @cached_property
    def signal(self) -> float:
        """The typical size of a target."""
        return float(rms(self.targets[self.used]))

    @property
    def count(self) -> int:
        """The number of independent equations."""
        spent = 0 if self.filter is None else self.filter.innovating.sum() - self.filter.count
        return int(max(self.used.sum() - spent, 1))

    @cached_property
    def redundancy(self) -> float:
        """How many equations say as much as one would, if their errors were independent."""
        return 1.0 if self.filter is None else correlation_time(self.filter)

    def without(self, intervals: Array) -> "Regression":
        """Hold out the intervals that are marked."""
        if self._spares and np.array_equal(intervals, self.folds == TESTED):
            return self._unspared
        return replace(self, used=self.used & ~intervals[:, None])

    @cached_property
    def folds(self) -> Array:
        """The fold of each interval."""
        return folds_of(len(self.used))

    @cached_property
    def _lone(self) -> bool:
        """Whether no interval's rows depend on another interval."""
        return self.filter is None or bool(self.filter.path.fresh.all())

    @cached_property
    def _spares(self) -> bool:
        """Whether a summary takes one fold in last, so that the fit's test finds its work done."""
        return self.filter is not None and self._lone and bool(self.used.any(1).all())

    @cached_property
    def _unspared(self) -> "Regression":
        return replace(self, used=self.used & (self.folds != TESTED)[:, None])

    def whitened(self, responses: Array) -> Array:
        """Pass the responses of all intervals, of shape (K, m, P), through any filter."""
        return next(self.filter.responses([responses.copy()])) if self.filter else responses

    @cached_property
    def _white_response(self) -> Response:
        """The response of lone intervals, which can be whitened once for all parts."""
        count, m = self.used.shape
        return self.response.summed(self.whitened(np.tile(np.eye(m), (count, 1, 1)))[:, None])

    def _blocks(self, parts: list[Part]) -> Iterator[list[Block]]:
        """Yield chunks of the intervals with their white columns, a few at a time."""
        needed = np.flatnonzero(self.used.any(1) | (not self._lone))
        numbers = len(needed) * self.used.shape[1] * prior.places(parts)[-1].stop
        chunks = np.array_split(needed, min(len(needed), 1 + numbers // _CHUNK))
        rounds = [chunks[i : i + _ABREAST] for i in range(0, len(chunks), _ABREAST)]
        response = self._white_response if self._lone else self.response

        def columns(chunk: Array) -> Array:
            return self.equations.columns(parts, response[chunk])

        work = self.work(parts)
        blocks = (x for some in rounds for x in side_by_side(columns, some, work))
        white = self.filter.responses(blocks) if self.filter and not self._lone else blocks
        return ([(chunk, next(white)) for chunk in some] for some in rounds)

    def _rows(self, block: Block) -> Array:
        """Return the used rows of a block, with their targets in a last column."""
        chunk, columns = block
        return np.column_stack([columns[self.used[chunk]], self.targets[chunk][self.used[chunk]]])

    def _constraints(self, parts: list[Part]) -> Iterator[Array]:
        """Yield the rows that come from no data."""
        if self.anchor:
            response, targets = self.anchor
            columns = self.equations.columns(parts, response)[:, 0]
            yield self.expected_noise * np.hstack([columns, targets])
        if seams := self.equations.seams:
            columns = np.vstack(list(self.equations.columns(parts, seams)))
            yield _SEAM_WEIGHT * self.signal * np.pad(columns, ((0, 0), (0, 1)))

    def table(self, parts: list[Part]) -> Array:
        """Return all the rows at once: the data's, and then the others."""
        rows = [self._rows(block) for some in self._blocks(parts) for block in some]
        return np.vstack([*rows, *self._constraints(parts)])

    def work(self, parts: list[Part]) -> float:
        """Return about how many multiplications a summary takes."""
        return float(self.used.sum()) * prior.places(parts)[-1].stop ** 2

    def is_dear(self, parts: list[Part]) -> bool:
        """Say whether a search among these parts should make do with less."""
        return self.work(parts) > _DEAR

    def _stream(self, parts: list[Part], factor: Factor) -> None:
        """Add the data's rows to a factor. Many are shared with others, which it takes in."""
        shared = self.used.sum() > len(factor.matrix)
        factors = [
            factor,
            *(type(factor)(len(factor.matrix)) for _ in range(shared * (_ABREAST - 1))),
        ]

        def add(job: tuple[Factor, Block]) -> None:
            job[0].add(self._rows(job[1]))

        work = shared * self.work(parts)
        for some in self._blocks(parts):
            side_by_side(add, list(zip(cycle(factors), some)), work)
        for other in factors[1:]:
            factor.merge(other)

    def _summary(self, parts: list[Part]) -> Summary:
        size = prior.places(parts)[-1].stop + 1
        if self.used.sum() <= max(size, _CHUNK // size):
            return Summary.of(self.table(parts), self.count)
        rough = self.filter is not None and self.signal * np.sqrt(self.count) < _ROUGH
        factor = (RoughFactor if rough else Factor)(size)
        if self._spares and (most := self._unspared.summary(parts)).is_triangle:
            factor.begin_with(most.rows)
            self.without(self.folds != TESTED)._stream(parts, factor)
        else:
            self._stream(parts, factor)
            for rows in self._constraints(parts):
                factor.add(rows)
        return Summary(factor.triangle(), self.count)

    def summary(self, parts: list[Part]) -> Summary:
        """Return the rows, or their triangular factor if that is smaller.

        The rows stream through, so the memory does not depend on their number. The latest summary
        serves again for any of its parts, whatever their settings have become.
        """
        for known, summary in self._latest:
            stays = [any(map(old.same_columns, parts)) for old in known]
            if sum(stays) == len(parts) and all(
                map(Part.same_columns, compress(known, stays), parts)
            ):
                return summary.only(np.repeat(stays, [len(part.gains) for part in known]))
        self._latest[:] = [(parts, self._summary(parts))]
        return self._latest[0][1]
