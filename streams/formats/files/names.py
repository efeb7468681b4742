"""What people call the columns that play a part, as `cells.key` gives them. The likelier come first."""

TIME = (
    *("timestamp", "datetime", "time", "ts", "date", "eventtime", "sourcetimestamp", "utc", "epoch"),
    *("unixtime", "timestampms", "timems", "tsms", "times", "elapsed", "elapsedtime", "zeitstempel", "zeit"),
    *("datum", "uhrzeit", "fecha", "hora", "horodatage", "heure", "t"),
)
VALUE = ("value", "val", "reading", "v", "result", "measurement", "wert", "messwert", "valor", "valeur")
_PLACES = ("site", "asset", "machine", "equipment", "host", "device", "station")
_SENSORS = (
    *("stream", "series", "sensor", "tag", "measurement", "metric", "channel", "variable", "parameter"),
    *("signal", "field", "entity"),
)
PLACE = tuple(word + suffix for word in _PLACES for suffix in ("", "id", "name"))
#: Where several are present they are joined in this order, from the whole to the part.
STREAM = PLACE + tuple(word + suffix for word in _SENSORS for suffix in ("", "id", "name"))
#: These name the stream only where nothing better does, and only beside a value column.
STREAM_AT_A_PINCH = ("name", "key", "id", "item", "point", "topic", "source", "nodeid")
QUALITY = ("quality", "qual", "q", "status", "statuscode")

NOT_READINGS = frozenset(TIME + STREAM + STREAM_AT_A_PINCH + QUALITY) - {"t"}
KNOWN = frozenset(TIME + VALUE + STREAM + STREAM_AT_A_PINCH) - {"t", "v"}
