from streams.config.settings import Rules
from streams.history.preview import compare
from streams.incidents.grouper import group
from tests.support.alarms import episode


def incidents(*episodes):
    return group([signal for each in episodes for signal in each], Rules())


def test_only_what_the_two_replays_disagree_on_is_put_down_to_the_edit():
    kept, removed, relearned = (episode(f"{name}/a", 100, 150) for name in ("kept", "removed", "relearned"))
    paused, added = episode("paused/a", 100, 150), episode("kept/a", 900, 950)
    sooner = episode("kept/a", 90, 120, monitor="renamed")
    differences = compare(
        incidents(kept, removed, relearned),
        incidents(kept, removed, paused),
        incidents(sooner, paused, added),
    )
    assert [(each.outcome, (each.raised or each.previewed[0]).asset) for each in differences] == [
        ("kept", "kept"),
        ("unknown", "relearned"),
        ("removed", "removed"),
        ("added", "kept"),
    ]
