"""What people call the columns that are not readings, in the form that `cells.key` gives. The likelier first."""

TIME = (
    *("timestamp", "datetime", "time", "ts", "date", "eventtime", "sourcetimestamp", "utc", "epoch"),
    *("unixtime", "timestampms", "timems", "tsms", "times", "elapsed", "elapsedtime", "zeitstempel", "zeit"),
    *("datum", "uhrzeit", "fecha", "hora", "horodatage", "heure", "t"),
)
VALUE = ("value", "val", "reading", "v", "result", "measurement", "wert", "messwert", "valor", "valeur")
#: Where several are present they are joined in this order, from the whole to the part.
STREAM = tuple(
    word + suffix
    for word in (
        *("site", "asset", "machine", "equipment", "host", "device", "station", "stream", "series", "sensor"),
        *("tag", "measurement", "metric", "channel", "variable", "parameter", "signal", "field"),
    )
    for suffix in ("", "id", "name")
)
#: These name the stream only where nothing better does, and only beside a value column.
STREAM_AT_A_PINCH = ("name", "key", "id", "item", "point", "topic", "source", "nodeid")
QUALITY = ("quality", "qual", "q", "status", "statuscode")

KNOWN = frozenset(TIME + VALUE + STREAM + STREAM_AT_A_PINCH) - {"t", "v"}
