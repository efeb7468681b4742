"""Streams' state while no runner holds it: set aside by an edit, or on its way to another partition."""

import msgspec


class Parcel(msgspec.Struct, frozen=True, tag="parcel"):
    """Some streams of one monitor, as the snapshot of a pipeline that has nothing else."""

    monitor: str
    format: int
    snapshot: bytes
    #: The log's time when it was made, in nanoseconds, and the readings behind its baselines.
    made: int
    readings: float
    #: Globs of the streams that have been relearned since, whose state in it is void.
    unless: tuple[str, ...] = ()


class Piece(msgspec.Struct, frozen=True, tag="piece"):
    """Part of the parcels that one partition sends to another when it puts a config in force."""

    #: Names the partition and the command. A replay sends the parcels again, perhaps with another `digest`.
    sender: str
    digest: bytes
    #: The number of that config.
    edition: int
    number: int
    of: int
    data: bytes
