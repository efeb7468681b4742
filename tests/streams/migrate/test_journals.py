import numpy as np

from monitors.explain import journal
from monitors.explain.explainer import Explainer, StoredLines
from streams.migrate.journals import in_blocks

ENTRY = np.dtype([("time", "<f8"), ("value", "<f8"), ("previous", "<i4"), ("learner", "<i4")])


def section(table, rows, lines):
    lines = lines.view(np.uint8).reshape(len(rows), -1).tobytes(order="F")
    return {"table": table, "rows": rows.astype("<i8").tobytes(), "lines": lines}


def test_a_learner_keeps_its_readings_and_its_drivers_from_a_snapshot_and_its_changes():
    places = np.arange(90)
    entries = np.zeros(90, ENTRY)
    entries["time"], entries["value"], entries["previous"] = places // 2 * 1e6, places, (places - 2).clip(-1)
    entries["learner"] = np.where(places % 2, places == 31, -1)
    sections = []
    for rows in (places[:50], places[50:]):
        channels = np.zeros((3, 14), "<i4")
        channels[:, 5] = *rows[-2:], -1
        sections += [section("channels", np.arange(3), channels), section("journal", rows, entries[rows])]

    explainer = Explainer(100, siblings=True)
    for new in in_blocks(sections):
        explainer.load(StoredLines(new["table"], np.frombuffer(new["rows"], "<i8"), new["lines"]))
    explainer.add_relations(np.array([1]), np.zeros((1, 0, 2), int))
    explainer.tables.relations[["count", "muted"]][0] = 44, 1
    times, values = journal.readings(explainer.tables, 0)
    assert np.array_equal(values, np.where(places == 31, np.nan, places)[1::2], equal_nan=True)
    _, (driver, unheard), _ = journal.joined(explainer.tables, times, np.array([0, 2]))
    assert driver.tolist() == places[::2].tolist()
    assert np.isnan(unheard).all()
