"""What became of an interaction, for the front end to pass on."""

from dataclasses import dataclass, field

from pyscf_trap.many_body.pair_matrices import PairTerm
from pyscf_trap.model.interactions import InteractionSum
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.system import Pair


@dataclass
class Remarks:
    """`notes` are for the log, and `doubts` are reasons to distrust the result."""

    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    #: What a fit has added to each pair's interaction.
    corrections: dict[Pair, InteractionSum] = field(default_factory=dict)
    #: The potentials with a range that were not fitted, for the check of the result.
    bare: dict[Pair, PairTerm] = field(default_factory=dict)
