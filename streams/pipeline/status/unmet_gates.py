"""Gates whose `equals` nothing in a sample meets, as when a word is misspelt."""

from collections.abc import Iterator, Sequence

import numpy as np

from monitors.findings import Finding, warning
from streams.config.monitor import Gate
from streams.formats.columns import Readings
from streams.formats.field import Field
from streams.pipeline.labels import label, label_of_reading
from streams.pipeline.stages.gates import opened_by, passes

_NAMED = 5


def unmet_gates(gates: Sequence[Gate], sample: Sequence[Readings]) -> Iterator[Finding]:
    """A warning for each that the sample has values for, as a field or as a stream, and that none opens."""
    for gate in (each for each in gates if each.equals is not None):
        fields = [value for some in sample for value in some.context.get(gate.field, ()) if value is not None]
        name = gate.field.encode()
        own = [
            value
            for some in sample
            for stream, value in zip(some.streams.listed(), some.values.tolist(), strict=True)
            if stream.endswith(name)
        ]
        if (fields or own) and not (
            passes(gate, Field.of(fields)).any() or opened_by(gate, np.array(own)).any()
        ):
            seen = {*map(label, fields), *map(label_of_reading, own)}
            yield warning("unmet_gate", field=gate.field, equals=gate.options, seen=sorted(seen)[:_NAMED])
