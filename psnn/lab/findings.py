"""What a fit finds out about its data. A finding is a code with its values, and not a sentence.

Code that acts on a finding tests its ``Code``. The sentence is made only when it is shown, so it
may be reworded freely. Saved models hold the names of the codes and of their values, which
therefore must not change.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from string import Formatter
from typing import Any


class Code(Enum):
    """Each kind of finding, with its sentence. Call one with its values to make a ``Finding``."""

    # The model structure that the evidence chose.
    VARYING_MASS = (
        "The mass depends on the position, and varies by {share:percent} across the data."
    )
    CONSTANT_MASS = "The mass is constant."
    COUPLED_MASSES = "The mass matrix is constant, and couples the coordinates."
    CONSTANT_MASSES = "The masses are constant."
    EQUAL_MASSES = "The masses are constant, and nothing in the data says that they differ."
    UNDETERMINED_MASSES = (
        "{structure} The data do not fix the mass matrix: others move alike, and this is the "
        "simplest."
    )
    POLYNOMIAL = "The potential is a polynomial, of degree 4 at most."
    DIRECTIONS = "The energy has terms along learned directions: {count} of them."
    IDLE_DRIVE = "The drive has no clear effect."
    FRICTION = "There is friction, whose size is about {share:percent} of that of the net force."
    NO_FRICTION = "No friction was found."
    FORCE_LAW = "There is a force that follows the law {name!r}."
    ONE_ORBIT = (
        "The motion is nonlinear, and has only one amplitude. It cannot tell a nonlinear force "
        "from a varying mass, so the frequency of small oscillations is uncertain by "
        "{share:percent}. Record a second amplitude."
    )
    INTEGRATED = (
        "The positions q are integrals of the readings, from which a constant bias was removed. "
        "Their origin is arbitrary."
    )
    TIMING_ERRORS = "The noise grows with the speed, as if the times had errors of {std:.2g}."
    CORRELATED_ERRORS = "Part of the noise is correlated over a time of about {time:.1g}."
    PERIODIC_ERRORS = (
        "Part of the noise is periodic, with a period of {period:.3g}, as if a support swayed."
    )
    IS_FORMULA = (
        "The model is a short formula, which does about as well as a flexible one or better."
    )
    SELF_SUSTAINED = (
        "The oscillation is self-sustained: in part of each cycle, the friction supplies energy."
    )

    # What puts some of the constants in doubt.
    UNDETERMINED_PIVOT = (
        "The arc of {name} is too short to locate its pivot, so the size of that angle is unknown. "
        "The frequencies and the quality factors hold, but not the amplitudes or any nonlinear "
        "term. Record a larger swing."
    )
    NOT_A_CIRCLE = (
        "The points that give {name} do not lie on a circle, so that angle is distorted. The "
        "frequencies and the quality factors hold, but not the amplitudes or any nonlinear term. "
        "Check that both coordinates have the same unit, and that the camera faces the motion."
    )
    PERHAPS_PINNED = (
        "The masses may be wrong, because the unexplained forces are notable beside the recoil of "
        "{name!r}, from which the masses are largely inferred. Either a body is missing, or "
        "{name!r} was held in place, as in some simulations, which a pair law cannot describe."
    )

    CHANGED = (
        "The parameters were changed after the fit. The bands, the standard deviations, the "
        "horizon and the held-out error still describe the fitted parameters."
    )

    # The ways in which a fit can fail.
    UNTESTED = (
        "The model is untested: with a single pair, nothing could be held out. The reported "
        "held-out error of {error:.2g} is really the training error, and says nothing about other "
        "states. Fit more pairs."
    )
    SINGLE_FREQUENCY = (
        "The drive has a single frequency, {frequency:.4g}, and the motion has no transient. Such "
        "data fix only an amplitude and a phase, and not the mass, the stiffness and the friction, "
        "so the model holds only while this drive continues. Vary the drive, or record its start."
    )
    WEAK_DRIVE = (
        "Only {share:percent} of the drive is independent of the state, so its force cannot be "
        "separated from the system's own. The model holds only while a similar drive continues. "
        "Vary the drive more, or record what happens when it stops."
    )
    DELAYED_DRIVE = (
        "The drive acts with a delay of about {delay:.2g}, which the model cannot represent, so "
        "its constants are biased. Shift the drive's column later by that time."
    )
    LOSES_ENERGY = (
        "The motion loses energy, which a Hamiltonian cannot. Fit with damping=True, or --damping, "
        "to learn the friction."
    )
    GAINS_ENERGY = "The motion gains energy, so the friction is negative. Record any drive as well."
    NOT_CANONICAL = "The coordinates do not look canonical: {evidence}"
    PERHAPS_NOT_CANONICAL = (
        "The coordinates do not look canonical, unless that is the friction: {evidence}"
    )
    BETTER_UNCONSTRAINED = (
        "the best Hamiltonian has a held-out error of {error:.2g}, and an unconstrained regression "
        "has {free:.2g}. If the momenta are really velocities, give them as v=, or --v, and fit "
        "the recording itself: then the masses are learned."
    )
    PERIODIC_COMPONENT = (
        "The motion has a periodic component, with a period of {period:.3g}, that the recorded "
        "state does not explain. Forecasts can be trusted for at most {horizon:.3g}. It comes from "
        "a drive, or else from a missing coordinate, so record that too. {modes}"
    )
    SHORT_HORIZON = (
        "The model failed its own test: a forecast can be trusted for only {horizon:.3g}, which is "
        "less than one and a half oscillations of the recorded motion. {cause}"
    )
    LARGE_ERROR = (
        "The model failed its own test: its held-out error is {error:.2g}, and predicting no "
        "change would score 1. The cause is unknown. Check that the change from one sample to the "
        "next exceeds the noise, and that no drive or coordinate is missing."
    )
    LONG_INTERVALS = (
        "The model does not explain all of the pairs, and their intervals are long: a typical one "
        "spans {share:.0%} of a period. The fit has probably missed the field where the motion is "
        "fastest. Use shorter intervals. If that does not help, check the noise, and check that "
        "the momenta are the true ones."
    )
    MUCH_WORSE = (
        "The formula is only an approximation, because it forecasts much worse than the flexible "
        "model."
    )

    # The causes of a short horizon.
    SEVERAL_MODES = (
        "The column has {count} modes, with the frequencies {frequencies:.3g}, but one position "
        "can describe only one. Record a position for each of the modes, or filter out all but one."
    )
    UNSTABLE = (
        "The fitted system is unstable throughout the data: any error doubles in about {time:.2g}."
    )
    UNSTABLE_WHEN_DRIVEN = (
        "{instability} If feedback held it in place, the model may be right, but it cannot "
        "forecast from a recorded drive."
    )
    NOISY = (
        "The estimated noise is {noise:.0%} of the motion's standard deviation. If the data are "
        "cleaner than that, the model has missed part of the motion, for an unknown reason. "
        "Otherwise, record a larger motion, or use a better sensor."
    )
    SPARSE = "There are too few samples: about {count:.0f} in each period. Record at a higher rate."
    UNEXPLAINED_FORCE = (
        "A force acts that the recorded state does not explain, and its cause is unknown. Record "
        "any drive, and any other part that moves."
    )
    CHAOTIC = (
        "The motion is chaotic: an error doubles in about {time:.2g}. That limits the forecasts, "
        "but does not put the constants or the modes in doubt."
    )
    BRIEF = (
        "There are too few samples for this motion: the data span about {periods:.2g} periods. "
        "Record for longer."
    )
    UNKNOWN_CAUSE = (
        "The cause is unknown. The recording is neither short nor sparse, and the tests found no "
        "instability or chaos. Look for a part of the recording in which the system was touched or "
        "changed, and leave it out with between=, or --between."
    )

    # The fit to bodies.
    FIXED_BODY = (
        "{name!r} never moves, so the positions were taken to be relative to it. So are those of a "
        "forecast, whereas simulate works in an inertial frame."
    )
    UNWEIGHED = (
        "The relative motion of two bodies does not reveal the ratio of their masses, so the model "
        "gives all the mass to the fixed one."
    )
    UNUSED_ROWS = (
        "Used {used} of the {rows} rows. The others are too early or too isolated, or lack a body."
    )
    ARCS = "The motion was fitted in {count} arcs, typically of {rows:.0f} samples."
    OTHER_FORCES = (
        "Forces outside the model account for a fraction {share:.1g} of the force on {name!r}, and "
        "for less on the other bodies."
    )
    SYSTEMATIC = (
        "The residuals are systematic. The standard deviations allow for that roughly, but cannot "
        "reveal a force that the law or the masses have absorbed."
    )
    NO_LAW_FOR_FORCE = (
        "No pair law fits these bodies: about {share:.0%} of the force on {name!r} is unexplained. "
        "A heavy body may be missing, the frame may rotate or accelerate, or another force may act."
    )
    NO_LAW_FOR_MOTION = (
        "No pair law fits these bodies: the residuals are typically {noise:.0%} of the motion. "
        "Unless the data are really that noisy, the cause is unknown."
    )
    UNTESTED_BODIES = (
        "The model is untested, because the first two thirds of the longest trajectory lack "
        "{count} samples of each position."
    )
    SHORT_HORIZON_OF_BODIES = (
        "The model failed its own test: a forecast can be trusted for only {horizon:.3g}. The "
        "cause is unknown. Check that the samples resolve every orbit."
    )

    #: A sentence from a file of format 2 to 4, which stored no codes.
    SENTENCE = "{sentence}"

    def __call__(self, **values: Any) -> "Finding":
        """Make a finding of this kind."""
        return Finding(self, values)


CAVEATS = (Code.UNDETERMINED_PIVOT, Code.NOT_A_CIRCLE, Code.PERHAPS_PINNED)


class _SentenceFormatter(Formatter):
    def format_field(self, value: Any, form: str) -> str:
        if isinstance(value, list):
            return ", ".join(format(item, form) for item in value)
        if form == "percent":
            return f"{100 * value:.0f}%" if value > 0.1 else f"{100 * value:.2g}%"
        return "" if value is None else format(value, form)


@dataclass(frozen=True)
class Finding:
    """A code with its values, which are numbers, names, lists of numbers or other findings.

    A finding from an old file has the single value "sentence", whatever its code is.
    """

    code: Code
    values: Mapping[str, Any]

    def __str__(self) -> str:
        return (
            self.values.get("sentence")
            or _SentenceFormatter().format(self.code.value, **self.values).strip()
        )


def among(findings: Iterable[Finding], code: Code) -> bool:
    """Say whether any of the findings has this code, or gives a cause that has it."""
    return any(
        finding.code is code
        or among((x for x in finding.values.values() if isinstance(x, Finding)), code)
        for finding in findings
    )
