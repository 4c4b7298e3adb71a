"""What a check has to say of a result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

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

    @property
    def has_failed(self) -> bool:
        return any(finding.outcome == "failed" for finding in self.findings)


def said(findings: Iterable[Finding], *outcomes: str) -> tuple[str, ...]:
    return tuple(text for one in findings if one.outcome in outcomes and (text := str(one)))
