"""Bayesian model averaging: posterior draws that allow for the terms which the fit left out.

The search keeps a term only if the data show it. Leaving it out asserts that its coefficients are
exactly zero, although the data say only that they are small. A pendulum that swings by 0.1 rad
looks linear, for example, and yet its cubic force shifts the frequency by many standard deviations
of a linear fit.

The draws therefore come from a larger model, which adds *discrepancy terms* (Kennedy and O'Hagan,
2001): a quartic potential, the usual laws of friction, the gains of any drive, and sometimes a
varying mass. If c are the chosen coefficients and e are the added ones, a QR factorisation splits
the regression into

    R_cc c + R_ce e = r_c + noise,        R_ee e = r_e + noise.

The second part gives the posterior of e, under a prior that is about as wide as the data could
hide. The first shows that each draw of e shifts c by -inverse(R_cc) R_ce e.

Where several whole models remain plausible, ``pooled`` mixes their draws.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit

from psnn.arrays import Array, halves, rms, unexplained
from psnn.lab.compiled import linalg
from psnn.lab.fit.evidence import Choice
from psnn.lab.fit.gauss_newton import Estimate, Problem
from psnn.lab.fit.posterior import Summary, posterior
from psnn.lab.fit.regression import Regression
from psnn.lab.model.catalogue import CURVED_MASS, FRICTION, QUARTIC, QUARTIC_POSITIONS
from psnn.lab.model.terms import DRIVE, Expansion, Summand, Term

#: The prior standard deviation of an added coefficient, in its standard errors. The posterior mean
#: is then 0.7 of the least-squares estimate, so a real effect lies within about 1.5 of the
#: standard deviations that we report.
_HIDDEN = 1.5
#: A nonlinear share of the force that is too small to matter.
_NEGLIGIBLE = 2e-3


def unexplained_nonlinearity(problem: Problem, estimate: Estimate) -> float:
    """Return the largest share of a rate of change that neither springs nor pendulums explain.

    A varying mass and a nonlinear force have nearly the same effect, but imply different
    frequencies of small oscillations. This share says how far the mass may therefore vary.
    """
    frame = problem.equations.frame
    (v, q), rates = halves(frame.points), estimate.flow.rates(frame.points)
    angles = (unit * q * halves(frame.scale)[1] for unit in (1, np.pi / 180))
    laws = [[q], *([np.sin(angle), np.cos(angle)] for angle in angles)]
    tables = (np.column_stack([np.ones(len(v)), v, *law]) for law in laws)
    sizes = rms(rates, 0).clip(min=np.finfo(float).tiny)
    share = min(float(np.max(rms(unexplained(x, rates), 0) / sizes)) for x in tables)
    return share if share > _NEGLIGIBLE else 0.0


def is_one_orbit(problem: Problem, estimate: Estimate) -> bool:
    """Say whether the data have a single energy, at which nothing can reveal a varying mass.

    Measured momenta would reveal it. Like the discrepancy terms, this concerns few positions only.
    """
    samples = problem.samples
    if not samples.velocities or samples.dim > 2 * QUARTIC_POSITIONS:
        return False
    return not (samples.drive or estimate.choice.determines(FRICTION) or samples.stretch[-1])


def discrepancy_terms(problem: Problem, estimate: Estimate) -> list[Term]:
    """Return the terms to add. Pairs get none, and nor do many positions, which would be slow."""
    catalogue, samples = problem.equations.catalogue, problem.samples
    if samples.are_pairs or samples.dim > 2 * QUARTIC_POSITIONS:
        return []
    kinds = ["springs", QUARTIC, *(x for x in (FRICTION, DRIVE) if x in problem.equations.kinds)]
    terms = [catalogue.fixed(kind) for kind in kinds]
    has_room = samples.dim == 2 and not is_one_orbit(problem, estimate)
    if has_room and (size := unexplained_nonlinearity(problem, estimate)):
        mass = catalogue.fixed(CURVED_MASS)
        terms.append(replace(mass, relative_stds=np.full(len(mass.basis), size)))
    # A regression recognises a term by its basis, which the chosen terms may contain as well.
    return [replace(term, basis=replace(term.basis)) for term in terms]


def averaged_draws(
    rows: Regression, choice: Choice, added: list[Term], count: int, rng: np.random.Generator
) -> Array:
    """Draw the coefficients of a choice's terms, followed by those of the ``added`` terms."""
    draws, size = choice.draws(count, rng), len(choice.prior_stds)
    if not added:
        return draws
    table = rows.summary(choice.terms + added).rows / choice.noise
    table[:, :size] *= choice.prior_stds
    factor = linalg.factored(np.vstack([table, np.eye(size, table.shape[1])]))
    rest = factor[size:, size:]
    # No term can be larger than one that would account for all of the motion.
    largest = np.concatenate([term.relative_stds for term in added])
    stds = 1 / np.hypot(np.linalg.norm(rest[:, :-1], axis=0) / _HIDDEN, 1 / largest)
    of_added = posterior(Summary.of(rest, len(rest)), 1.0, stds)
    extra = stds * (of_added.mean + of_added.perturbations(count, rng))
    shifts = solve_triangular(factor[:size, :size], factor[:size, size:-1] @ extra.T).T
    return np.hstack([draws - choice.prior_stds * shifts, extra])


def pooled(first: Expansion, second: Expansion, log_odds: float) -> Expansion:
    """Mix the equally many draws of two models, given the log odds in favour of the first.

    The result has the terms of both. In each draw, those of the other model are zero.
    """
    count = len(first.summands[0].coefficients)
    # The order is shuffled, because some users of the draws take only the first few.
    is_first = np.random.default_rng(0).permutation(count) < round(count * expit(log_odds))
    summands = (
        Summand(basis, coefficients * is_own[:, None])
        for model, is_own in ((first, is_first), (second, ~is_first))
        for basis, coefficients in model.summands
        if is_own.any()
    )
    return replace(first, summands=tuple(summands))
