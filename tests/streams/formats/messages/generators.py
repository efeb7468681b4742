"""Random messages that are mostly readable, with every kind of oddity mixed in."""

import re

from tests.streams.formats.messages.support import T0, encoded

KEYS = ["sensor", "value", "ts", "a", "b", "a.b", "q", "id", "v", "t", "values", "timestamp_ms", "Öl", ""]
NUMBERS = [
    "0",
    "-0",
    "-0.0",
    "7",
    "192",
    "-3",
    "4.2031",
    "1e3",
    "1E-2",
    "1e999",
    "NaN",
    "9007199254740993",
    "1767225600",
    "1767225600.125",
]
NUMBERS += ["1767225600120", "1767225600120000001", "99999999999999999999", "0.1234567890123456789012"]
STRINGS = [
    "a",
    "Good",
    "",
    "4.5",
    " 4",
    "007",
    "nan",
    "Öl €😀",
    r"a\\b\"\/",
    r"\u00d6\u20ac",
    r"\ud83d",
    r"\n",
]
STRINGS += [
    "2026-03-29T02:30:00",
    "2026-01-01 00:00:00.1234567891+0530",
    "2026-02-30T00:00:00Z",
    "1767225600",
]
SCALARS = [*NUMBERS, *(f'"{text}"' for text in STRINGS), "true", "false", "null"]
BYTES = b'"\\{}[],:. =\n\t\r#-+eE019iutfTZ\x00\x1f\x80\xc3\xed\xf4\xff'


def json_value(rng, depth):
    """JSON text, which unlike a dict can repeat a key."""
    space, choice = rng.choice(["", "", " ", "\n\t"]), rng.random()
    if depth == 0 or choice < 0.75:
        return rng.choice(SCALARS)
    if choice < 0.92:
        return json_object(rng, depth - 1)
    return "[" + f",{space}".join(json_value(rng, depth - 1) for _ in range(rng.randrange(3))) + f"{space}]"


def json_object(rng, depth):
    """Mostly an object that the layouts can read, with something changed."""
    members = {"sensor": '"s"', "id": "3", "value": "1.5", "v": "2", "ts": "1767225600"}
    if depth:
        items = "[" + ",".join(json_object(rng, 0) for _ in range(rng.randrange(4))) + "]"
        members |= {"values": items, "a": rng.choice([f'{{"b":"x","v":1,"values":{items}}}', '"a"'])}
        if rng.random() < 0.3:
            members["b"] = f'{{"a":{json_object(rng, 0)},"{rng.choice(KEYS)}":{json_value(rng, 1)}}}'
    pairs = [*(members | {rng.choice(KEYS): json_value(rng, depth) for _ in range(rng.randrange(3))}).items()]
    pairs += [(rng.choice(KEYS), json_value(rng, depth))] * (rng.random() < 0.1)
    rng.shuffle(pairs)
    space = rng.choice(["", " "])
    return (
        "{"
        + f",{space}".join(f'"{key}"{space}:{space}{value}' for key, value in pairs[rng.randrange(2) :])
        + "}"
    )


def json_message(rng):
    objects = [json_object(rng, rng.randrange(3)) for _ in range(rng.randrange(1, 3))]
    return rng.choice(
        [objects[0]] * 5 + [f"[{','.join(objects)}]", json_value(rng, 3), "\0\0\0\0\7" + objects[0]]
    )


def with_other_values(rng, text):
    """The same layout, with a few of its keys and values changed."""

    def changed(match):
        return (
            rng.choice(SCALARS if rng.random() < 0.7 else ['"a"', '"v"']) if rng.random() < 0.05 else match[0]
        )

    return re.sub(r'"(?:\\.|[^"\\])*"|[\w.+-]+', changed, text)


def line_message(rng):
    words = ["a", "b", "q", "v", "ts"] * 3 + [
        "ab",
        r"a\ b",
        r"a\,\=",
        r"a\b",
        "Öl",
        "timestamp",
        "series",
        "x=y",
    ]
    values = [*NUMBERS, "12i", "-12i", "12u", "-1u", "1.5i", "t", "F", "true", *(f'"{s}"' for s in STRINGS)]
    lines = []
    for _ in range(rng.choice([1, 1, 3])):
        tags = {"a": "x"} | {key: rng.choice(words) for key in rng.sample(words, rng.randrange(2))}
        fields = {"v": "1.5", "ts": "7i"} | {
            key: rng.choice(values) for key in rng.sample(words, rng.randrange(3))
        }
        tags = "".join(
            f",{key}={tag}" for key, tag in rng.sample([*tags.items()], len(tags) - (rng.random() < 0.2))
        )
        fields = ",".join(f"{key}={value}" for key, value in fields.items())
        time = rng.choice(["", f" {T0}", " 1767225600", f" {rng.choice(NUMBERS)}"])
        lines.append(f"{rng.choice(words)}{tags} {fields}{time}")
    return "\n".join(lines) + rng.choice(["", "\n"])


def damaged(rng, text):
    data = bytearray(encoded(text))
    if rng.random() < 0.3:
        at = rng.randrange(len(data))
        data[at : at + rng.choice([0, 1, 1, 999])] = rng.choices(BYTES, k=rng.randrange(2))
    return bytes(data)
