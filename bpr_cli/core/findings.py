"""What a check has to say of a result."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

# With no prior, recovery begins to fail below this many bits per real unknown.
LEAST_BITS_PER_UNKNOWN = 4


@dataclass(frozen=True)
class Finding:
    """A check that passes, with nothing to tell, gives none."""

    check: str
    cause: str
    fix: str = ""
    outcome: Literal["failed", "undecided", "noted"] = "failed"
    """One that failed makes the result not trusted, and one that is undecided, unverified."""

    def __str__(self) -> str:
        return f"{self.cause} {self.fix}".strip()


@dataclass
class Examination:
    """What the checks found, and the fields of the `Result` that they measured on the way."""

    findings: list[Finding] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def add(self, *found: Finding | None) -> None:
        self.findings += filter(None, found)

    def include(self, other: "Examination") -> None:
        self.findings += other.findings
        self.facts |= other.facts

    def blame(self, cause: Finding) -> None:
        """Whatever else has failed has this one cause, and the forecast is void."""
        self.findings = [cause, *(one for one in self.findings if one.outcome == "noted")]
        self.facts["predicted_srer_db"] = None

    def suspect_the_mask(self, readings: np.ndarray) -> None:
        """If most are dead, that is the first thing to say of a failure."""
        if self.has_failed and (masked := mostly_dead(readings)):
            self.findings.insert(0, masked)
            if any(one.check == "enough readings" for one in self.findings):
                self.blame(masked)

    @property
    def has_failed(self) -> bool:
        return any(finding.outcome == "failed" for finding in self.findings)

    def said(self, *outcomes: str) -> tuple[str, ...]:
        return tuple(str(one) for one in self.findings if one.outcome in outcomes)


def mostly_dead(readings: np.ndarray) -> Finding | None:
    """The likely cause, when readings that are mostly NaN fail."""
    if (share := np.isnan(readings).mean()) <= 0.5:
        return None
    return Finding(
        "dead readings",
        f"{share:.0%} of the readings are masked or dead, and the rest are not enough.",
        "A --mask is true where a reading is bad. If yours is true where it is good, invert it "
        "with --invert-mask.",
    )
