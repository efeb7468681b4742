"""The blueprint of `auto`, version 2."""

from monitors.baseline.adaptive import Adaptive, AdaptiveGiven, Explainers
from monitors.baseline.base import Baseline
from monitors.baseline.plain import Given
from monitors.detector.auto import AutoBlueprint
from monitors.findings import Finding, note

#: The rarest budget, in readings, that public data were long enough to test.
PROVEN_ARL = 1e5


class AdaptiveBlueprint(AutoBlueprint):
    """Exact limits for a stream that has earned them, and learned ones for the rest."""

    @property
    def explainers(self) -> Explainers | None:
        """What the expected value that follows each reading comes from, if it is to take one."""
        drivers = self.settings.drivers
        if not drivers or self.settings.baseline.cycle:  # a cycle is one of what is left, so it goes between
            return None
        return "siblings" if drivers == ("*",) else "drivers"

    def modelled(self, readings: int) -> Baseline:
        confidence = self.settings.baseline.coverage or 0.5
        return Adaptive(readings, self.pieces, self.settings.shift, confidence, self.explainers)

    def known(self, given: Given) -> Baseline:
        return AdaptiveGiven(given, self.settings.shift)

    def promise(self) -> list[Finding]:
        found = super().promise()
        if self.settings.baseline.mean is None:
            found.append(note("peaks_unproven", readings=PROVEN_ARL))
        return found
