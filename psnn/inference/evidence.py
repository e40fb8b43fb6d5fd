"""Choose the parts of the prior, their settings and the noise, by marginal likelihood."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import cast

import numpy as np

from psnn.data.checks import Array
from psnn.inference import prior, quasi_newton
from psnn.inference.posterior import Posterior, posterior
from psnn.inference.prior import Part, Waves
from psnn.inference.quasi_newton import Point
from psnn.inference.regression import Regression
from psnn.inference.summary import Summary

#: The least noise, as a share of the targets. Rounding takes over below it.
FLOOR = 2e-8
#: With less noise than this, the form has been found, and little is left to gain.
EXACT = 1e-4
#: A conclusive form spends at most this share of the equations on its coefficients.
_SPENT = 0.8
#: A part is idle if the data determine fewer of its coefficients than this.
_IDLE = 0.3
#: A part is tried without if it has no more determined than this many times its price.
_DOUBTFUL = 3
#: Waves spoil a polynomial's extrapolation, and long measurements give some evidence to any part.
#: So they stay beside one only if they lower the noise by this share.
_BESIDE_POLYNOMIAL = 0.002
#: Waves for each coefficient that the data determine, and about the most in all parts together.
_WAVES_EACH, _ALL_WAVES = 1.5, 650
#: Frequencies are drawn again when a setting, or their number, has changed by this logarithm.
_MOVED = 0.2
#: The gain in log evidence from one such draw that is worth another; and one that rounding could
#: decide, since two sets of waves that both suffice have nearly the same evidence.
_WORTHWHILE, _TIE = 5, 0.1
#: Tuning ends when a step promises to add less than this to the logarithm of the evidence. With
#: more than so many rows an evaluation is dear, and the bar rises as their square.
_ENOUGH, _CHEAP_ROWS = 0.05, 150
#: The multiplications that one tuning may take, and the evaluations that it has in any case.
_AFFORDABLE, _FEWEST = 1e9, 3
#: The size at which an absent part is offered, in units of the noise; and that of a mass.
_HIDDEN, _MASS = 3, 0.3
#: A count of coefficients that is as good as none.
_NOTHING = 1e-6


@dataclass(frozen=True)
class Choice:
    """A prior and a noise, with what they make of a regression."""

    parts: list[Part]
    noise: float
    #: The negative logarithm of the evidence, with the price and the prior of the settings.
    cost: float
    #: The noise, as a share of the targets.
    misfit: float
    posterior: Posterior
    widths: Array

    @property
    def coefficients(self) -> Array:
        """The mean of the posterior."""
        return self.widths * self.posterior.mean

    @property
    def determined(self) -> Array:
        """For each part, how many of its coefficients the data determine."""
        return np.array([self.posterior.leverages[x].sum() for x in prior.places(self.parts)])

    @property
    def learned(self) -> list[Waves]:
        """The parts along learned directions."""
        return [part for part in self.parts if isinstance(part, Waves) and part.learned]

    @property
    def kinds(self) -> list[str]:
        """The kinds of the parts."""
        return [part.kind for part in self.parts]

    def is_conclusive(self, count: int, exact: float = EXACT) -> bool:
        """Say whether a special form predicts many of so many equations, to within ``exact``."""
        spare = self.determined.sum() < _SPENT * count
        return self.misfit < exact and spare and "general" not in self.kinds

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return coefficients from the posterior, one set a row."""
        return self.coefficients + self.widths * self.posterior.deviations(count, rng)

    def on(self, summary: Summary) -> "Choice":
        """Apply the same prior and noise to other rows."""
        return replace(self, posterior=posterior(summary, self.noise, self.widths))


def _slots(parts: list[Part]) -> list[slice]:
    """Say where each part's settings stand, after the logarithm of the noise."""
    ends = accumulate((len(part.settings) for part in parts), initial=1)
    return [slice(a, b) for a, b in pairwise(ends)]


def _curvature(expected: float, found: float) -> float:
    """Return the curvature at which Newton's step in a log width is MacKay's update."""
    expected, found = max(expected, _NOTHING), max(found, _NOTHING)
    ratio = math.log(found / expected)
    return 2 * (found - expected) / ratio if abs(ratio) > _NOTHING else 2 * found


def _evaluated(parts: list[Part], rows: Summary, logs: Array) -> Point[tuple[Posterior, Array]]:
    """Evaluate the evidence, at the logarithms of the noise and of all the settings."""
    slots = _slots(parts)
    spectra = [part.widths(logs[slot]) for part, slot in zip(parts, slots, strict=True)]
    widths = np.concatenate([widths for widths, _ in spectra])
    fitted = posterior(rows, math.exp(logs[0]), widths)
    cost, gradient, hessian = fitted.cost, np.empty(len(logs)), _NOTHING * np.eye(len(logs))
    spare = rows.count - fitted.leverages.sum()
    gradient[0], hessian[0, 0] = fitted.noise_slope, _curvature(spare, spare - fitted.noise_slope)
    for part, slot, place, (_, slopes) in zip(parts, slots, prior.places(parts), spectra):
        leverages, squares = fitted.leverages[place].clip(0), fitted.mean[place] ** 2
        precisions, away = part.precisions, logs[slot] - part.medians
        cost += precisions @ away**2 / 2
        gradient[slot] = slopes @ (leverages - squares) + precisions * away
        weights = leverages / (leverages.sum() + _NOTHING)
        curvature = _curvature(leverages.sum(), squares.sum())
        hessian[slot, slot] += curvature * (slopes * weights) @ slopes.T + np.diag(precisions)
    return Point(logs, cost, gradient, hessian, (fitted, widths))


@dataclass(frozen=True)
class Search:
    """Searches on one regression, with a noise of at least ``floor`` times its targets."""

    regression: Regression
    floor: float = FLOOR
    enough: float = _ENOUGH

    def tuned(
        self, parts: list[Part], noise: float, effort: int, summary: Summary | None = None
    ) -> Choice:
        """Improve the noise and the settings, with about ``effort`` evaluations of the evidence."""
        rows, signal = summary or self.regression.summary(parts), self.regression.signal
        bounds = np.vstack(
            [np.log([self.floor * signal, 2 * signal]), *(x.bounds() for x in parts)]
        )
        effort = min(effort, max(_FEWEST, int(_AFFORDABLE / len(rows.rows) / rows.rows.size)))
        spare = rows.count - len(rows.rows)
        if self.regression.is_dear(parts) and noise < EXACT * signal and spare > len(rows.rows):
            # So many exact rows overrule any prior, and show their noise by themselves.
            effort, noise = 1, abs(rows.rows[-1, -1]) / np.sqrt(spare) or noise
        start = np.concatenate([[np.log(noise)], *(part.settings for part in parts)])
        enough = self.enough * max(1, len(rows.rows) / _CHEAP_ROWS) ** 2
        best = quasi_newton.minimum(partial(_evaluated, parts, rows), start, bounds, effort, enough)
        parts = [replace(part, settings=best.x[at]) for part, at in zip(parts, _slots(parts))]
        price = partial(self.regression.equations.price, count=rows.count)
        cost = best.cost + sum(price(part.kind) + part.surcharge for part in parts)
        noise = float(np.exp(best.x[0]))
        return Choice(parts, noise, cost, noise / signal, *best.found)

    def adapted(self, parts: list[Part], noise: float, effort: int, rounds: int = 4) -> Choice:
        """Tune, and draw the waves again for the new settings for as long as that helps."""
        best = self.tuned(parts, noise, effort)
        for _ in range(0 if self.regression.is_dear(parts) else rounds):
            parts = redrawn(best, self.regression.equations.points)
            if all(new is old for new, old in zip(parts, best.parts, strict=True)):
                break
            trial = self.tuned(parts, best.noise, effort)
            if trial.cost > best.cost - _TIE:  # These waves will do, and need not be tried again.
                parts = [
                    replace(x, drawn_for=x.settings) if isinstance(x, Waves) else x
                    for x in best.parts
                ]
                return replace(best, parts=parts)
            best, gain = trial, best.cost - trial.cost
            if gain < _WORTHWHILE:
                break
        return best

    def pruned(self, choice: Choice, effort: int, kept: Collection[str] = ()) -> Choice:
        """Drop the parts that do not earn their price, unless they are of the ``kept`` kinds."""
        summary = self.regression.summary(choice.parts)

        def without(dropped: Collection[str]) -> tuple[Choice, Summary]:
            stays = [kind not in dropped for kind in choice.kinds]
            rows = summary.only(np.repeat(stays, [len(part.gains) for part in choice.parts]))
            parts = [part for part in choice.parts if part.kind not in dropped]
            return self.tuned(parts, choice.noise, effort, rows), rows

        used = dict(zip(choice.kinds, choice.determined, strict=True))
        main = max(sorted(used.keys() - set(prior.FORCES)), key=used.__getitem__)
        optional = sorted(
            (kind for kind in used if kind not in (main, *kept)), key=used.__getitem__
        )
        if idle := [kind for kind in optional if used[kind] < _IDLE]:
            choice, summary = without(idle)
        for kind in () if self.regression.is_dear(choice.parts) else optional:
            price = self.regression.equations.price(kind, summary.count)
            beside_polynomial = kind == "potential" and prior.QUARTIC in choice.kinds
            extra = _BESIDE_POLYNOMIAL * summary.count if beside_polynomial else 0
            if _IDLE <= used[kind] <= _DOUBTFUL * (price + extra):
                trial, rows = without([kind])
                if trial.cost < choice.cost + extra:
                    choice, summary = trial, rows
        return choice

    def offered(
        self, choice: Choice, kinds: Collection[str], rng: np.random.Generator
    ) -> list[Part]:
        """Add the absent ones of these kinds, each about as large as the noise could hide."""
        equations, hidden = self.regression.equations, _HIDDEN * choice.misfit
        absent = [
            equations.fresh(kind, _MASS if kind in equations.MASSES else hidden, rng)
            for kind in kinds
            if kind not in choice.kinds
        ]
        return choice.parts + absent


def redrawn(choice: Choice, points: Array, growth: float = 1.0) -> list[Part]:
    """Let the frequencies follow their settings, and their number the use that is made of them."""
    used = {i: n for i, n in enumerate(choice.determined) if isinstance(choice.parts[i], Waves)}
    if not used:
        return choice.parts
    parts, wanted = list(choice.parts), _WAVES_EACH * growth * np.sort(list(used.values()))
    # The parts that want the most share equally what the others leave.
    cap = max((_ALL_WAVES - wanted[:k].sum()) / (len(wanted) - k) for k in range(len(wanted)))
    for i, determined in used.items():
        part = cast(Waves, parts[i])
        fewest, most = part.domain.wave_counts
        count = int(np.clip(min(_WAVES_EACH * growth * determined, cap), fewest, most))
        changes = [*(part.settings - part.drawn_for)[1:], np.log(count / len(part.shifts))]
        if np.abs(changes).max() > _MOVED and determined > _IDLE:
            frontier = part.frontier(choice.posterior.leverages[prior.places(choice.parts)[i]])
            parts[i] = part.redrawn(count, frontier * growth**0.5, points)
    return parts
