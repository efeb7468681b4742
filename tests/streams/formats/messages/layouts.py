"""Sources that between them take every branch of the scanner, for property tests and fuzzing."""

from streams.formats.columns import Wanted
from streams.formats.messages import Source, decoder
from tests.streams.formats.messages.support import PLAIN


def _decoder(context=(), components=(), **settings):
    return decoder(Source(topic="plant", **settings), Wanted(context, components))


JSON = [
    _decoder(**PLAIN),
    _decoder(**PLAIN, timezone="Europe/Berlin", quality="q", context=("a", "a.b"), components=("b", "v")),
    _decoder(),
    _decoder(stream="{topic}\\{key}:{field}!", time="ts", time_unit="ms"),
    _decoder(stream="{sensor}", value="a.*", context=("q",)),
    _decoder(stream="{sensor}/{a.b}", value=("v", "a.v"), items="values"),
    _decoder(items="a.values", quality="q", good=(0, "a")),
    _decoder(value="value"),
    _decoder(format="kepware"),
    _decoder(format="umh"),
    _decoder(stream="{topic}", context=("values.0.v", "a.values.1", "q.0"), value=("v", "values.1.id")),
    _decoder(stream="{topic}", context=("values.0.v",)),
    _decoder(items="b.*", value="v", context=("ts",)),
    _decoder(items="b.*", stream="{field}@{topic}"),
]
INFLUX = [
    _decoder(format="influx"),
    _decoder(format="influx", stream="{measurement}/{a}", quality="q", context=("b", "v"), time_unit="ms"),
    _decoder(format="influx", value="v", components=("b",), time="ts"),
]
GENERAL = [
    *(_decoder(format=name) for name in ("telegraf", "opcua", "senml", "connect", "debezium")),
    _decoder(format="connect", stream="{key}/{key.a}", value="value", context=("a",), time="ts"),
    _decoder(format="debezium", stream="{sensor}", value="value", items="values", snapshots=True),
    _decoder(items="*", value="v", stream="{a.0}", time="0"),
    _decoder(items="a.*", quality="headers.q"),
]
