"""A claim of the paper, what we found, and the one rule that makes a verdict of that."""

from collections.abc import Sequence
from dataclasses import dataclass

from psnn.paper.comparison import Decision
from psnn.present.text import Phrase

HOLDS, IN_PART = "holds", "holds in part"
INCONCLUSIVE, NOT_REPRODUCED = "inconclusive", "not reproduced"
VERDICTS = (HOLDS, IN_PART, INCONCLUSIVE, NOT_REPRODUCED)


@dataclass(frozen=True)
class Finding:
    """Checks that each passed, failed or stayed undecided, and their summary in words."""

    checks: Sequence[Decision]
    summary: Phrase

    @property
    def passed(self) -> int:
        """How many checks passed."""
        return sum(map(bool, self.checks))

    @property
    def undecided(self) -> int:
        """How many checks the seeds did not decide."""
        return sum(check is None for check in self.checks)

    @property
    def failed(self) -> int:
        """How many checks failed."""
        return len(self.checks) - self.passed - self.undecided

    @property
    def verdict(self) -> str:
        """Apply the rule that the scorecard states."""
        if self.passed == len(self.checks):
            return HOLDS
        if self.failed > self.passed:
            return NOT_REPRODUCED
        return INCONCLUSIVE if 2 * self.undecided >= len(self.checks) else IN_PART


@dataclass(frozen=True)
class Claim:
    """A statement that the paper makes, where it makes it, and the chapter that tests it.

    ``released`` is None if the claim does not depend on how the network is trained.
    """

    statement: str
    source: str
    chapter: str
    written: Finding
    released: Finding | None = None
