"""What became of an interaction, for the front end to pass on."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """`notes` are for the log, and `doubts` are reasons to distrust the result."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
