"""What people call the columns that play a part, as `cells.key` gives them. The likelier come first."""

TIME = (
    *("timestamp", "datetime", "time", "ts", "date", "eventtime", "sourcetimestamp", "utc", "epoch"),
    *("unixtime", "timestampms", "timems", "tsms", "times", "elapsed", "elapsedtime", "zeitstempel", "zeit"),
    *("datum", "uhrzeit", "fecha", "hora", "horodatage", "heure", "timestring", "timestamputc"),
    *("datetimeutc", "timeutc", "utctime", "utctimestamp", "xvalue", "t"),
)
CALENDAR = (
    *(("year", "yyyy", "yy", "yr"), ("month", "mm", "mo"), ("day", "dd", "dy")),
    *(("hour", "hh", "hr"), ("minute", "mm", "mn", "min"), ("second", "ss", "sec")),
)
_UNIT_WORDS = (
    *("ns nanos nanoseconds", "us µs μs usec micros microseconds", "ms msec millis millisecond milliseconds"),
    *("s sec secs second seconds", "min mins minutes", "h hr hrs hours"),
)
#: The words for a unit of time, and the unit of `--time-unit` that each stands for.
TIME_UNITS = {word: words.split()[0] for words in _UNIT_WORDS for word in words.split()}
DATE_PARTS = ("year", "month", "day", "hour", "minute", "dayofyear", "doy", "weekday", "millitm")
VALUE = (
    *("value", "val", "reading", "v", "result", "measurement", "wert", "messwert", "valor", "valeur"),
    "varvalue",
)
_PLACES = ("site", "asset", "machine", "equipment", "host", "device", "station")
_SENSORS = (
    *("stream", "series", "sensor", "tag", "measurement", "metric", "channel", "variable", "parameter"),
    *("signal", "field", "entity", "var"),
)
PLACE = tuple(word + suffix for word in _PLACES for suffix in ("", "id", "name"))
#: Where several are present they are joined in this order, from the whole to the part.
STREAM = PLACE + tuple(word + suffix for word in _SENSORS for suffix in ("", "id", "name"))
#: These name the stream only where nothing better does, and only beside a value column.
STREAM_AT_A_PINCH = ("name", "key", "id", "item", "point", "topic", "source", "nodeid")
QUALITY = ("opcquality", "quality", "qual", "validity", "isvalid", "isgood", "statuscode", "q", "status")

# These are single words, as `cells.words` gives them.
NUMBERED = frozenset({"id", "no", "nr", "num", "number", "name", "code"})
COUNTER = frozenset({"record", "rec", "row", "index", "idx", "sample", "scan", "seq", "sequence", "subgroup"})
COUNTER |= {"id", "no", "nr", "num", "number", "obs", "observation", "unnamed", "entry"}
MACHINE = frozenset({*_PLACES, "turbine", "turb", "engine", "unit", "pump", "motor", "meter", "inverter"})
MACHINE |= {"vehicle", "truck", "well", "server", "node", "logger", "serial", "building", "plant", "maschine"}
MACHINE |= {"press", "line", "lathe", "oven", "furnace", "kiln", "boiler", "chiller", "compressor", "fan"}
MACHINE |= {"robot", "reactor", "tank", "generator", "transformer"}
PERIOD = frozenset({"year", "month", "week", "day", "date", "hour", "shift", "batch", "lot", "recipe"})
PERIOD |= {"step", "cycle", "phase", "stage", "run", "trial"}
STATES = frozenset({"on", "off", "true", "false", "running", "stopped", "idle", "good", "ok"})

NOT_READINGS = frozenset(TIME + STREAM + STREAM_AT_A_PINCH + QUALITY) - {"t"}
KNOWN = frozenset(TIME + VALUE + STREAM + STREAM_AT_A_PINCH) - {"t", "v"}
#: Words for what a reading was taken under or by, which is no sensor's name however often it changes.
CIRCUMSTANCE = PERIOD - {"phase"} | {"weekday", "operator", "user", "inspector", "product", "part", "grade"}
CIRCUMSTANCE |= {"state", "status", "mode", "result", "direction", "dir", "weather", "comment", "tariff"}
