"""What each result is computed from, under the names that checks use."""

from collections.abc import Iterable, Mapping

from ionmill.dfms.aggregate.ratios import Paired
from ionmill.dfms.model.ions import CL, COMA, CS2, GAMMA_37, HCL, mass_name

#: By quantity: the quantities from which it is computed.
Inputs = Mapping[str, Iterable[str]]

# Appendix A takes 37Cl+/35Cl+ to r = CS2++/CS2+, and r to H37Cl+.
_FROM_OTHER_RATIOS = {CS2: [CL], HCL: [CS2], GAMMA_37: [CS2], COMA: [CL, HCL]}


def rests_on(names: Iterable[str], inputs: Inputs) -> list[str]:
    """The named quantities and all that they are computed from: the transitive closure."""
    found = list(dict.fromkeys(names))
    # The list grows while it is walked.
    for name in found:
        found.extend(each for each in inputs.get(name, ()) if each not in found)
    return found


def ratio_dependencies(paired: Paired) -> dict[str, list[str]]:
    """By ratio: the ratios, ions and masses that it rests on."""
    inputs = {signal: [mass_name(mass)] for signal, mass in paired.measured.masses.items()}
    inputs |= {name: list(ratio.signals) for name, ratio in paired.ratios.items()}
    for name, others in _FROM_OTHER_RATIOS.items():
        inputs[name] = [*inputs.get(name, []), *others]
    return {name: rests_on([name], inputs) for name in [*paired.ratios, COMA]}
