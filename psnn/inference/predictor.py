"""A fitted model in NumPy: the posterior mean, the posterior draws, and what the fit found out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from psnn.data.checks import Array
from psnn.dynamics.dynamics import Dynamics
from psnn.dynamics.expansion import Expansion
from psnn.dynamics.flow import Flow
from psnn.inference.trust import Trust
from psnn.terms.friction import Friction


@dataclass(frozen=True)
class Predictor:
    """Everything that forecasts, bands and formulas need from a default fit.

    Attributes
    ----------
    dynamics : Dynamics
        The equations of motion of the posterior mean.
    trust : Trust
        The posterior draws, the noise, and the results of the fit's test.
    friction_directions : array of shape (k, d), or None
        The directions to which the strengths of friction in the draws belong.
    coordinates, inputs : tuples of str
        The names of the coordinates of the state, and of the inputs of any drive.
    """

    dynamics: Dynamics
    trust: Trust
    friction_directions: Array | None
    coordinates: tuple[str, ...]
    inputs: tuple[str, ...]
    time_name: str

    @cached_property
    def flow(self) -> Flow:
        """The motion of the posterior mean, in states that are standardised as the data were."""
        region = self.trust.region
        time = self.trust.time or 1 / self.dynamics.typical_rate(region.points, region.scale)
        return self.dynamics.flow(region.scale, time)

    def draws(self) -> Iterator[Dynamics]:
        """Yield the dynamics of each posterior draw."""
        trust, mean = self.trust, self.dynamics
        weights, shifts = trust.features[:, :-1], trust.features[:, -1]
        for k, amplitudes in enumerate(trust.draws):
            drawn = Expansion(
                weights, shifts, amplitudes, mean.centre, mean.periods, mean.velocities
            )
            if self.friction_directions is not None:
                friction = Friction(self.friction_directions, trust.friction_draws[k])
                drawn = replace(drawn, friction=friction)
            if trust.drive_draws is not None:
                drawn = replace(drawn, gains=trust.drive_draws[k])
            yield replace(drawn.dynamics(mean.step), region=mean.region)
