"""The version of all that is stored: by a worker in Kafka, and by a `Detector` in its pickle."""

#: Raise it for any change to a manifest, a snapshot, a row's cells or a command, and add a step to `upgrade`.
FORMAT = 3
