"""The line about `explained_by` in the config that `init` writes."""

from collections import defaultdict
from itertools import islice

from monitors.explain.glance import related_pair
from monitors.explain.records import GROUP_SIZE
from monitors.words import is_word
from streams.cli.output import printable
from streams.formats.messages.survey import TopicSurvey

_ASSETS_TRIED = 200


def explained_by(found: TopicSurvey) -> str:
    """The key if an asset's streams move together in the sample, or else a hint, if there are assets."""
    assets = defaultdict(list)
    for name, (_, values) in found.series.items():
        if "/" in name and not is_word(values).any():
            assets[name.rpartition("/")[0]].append(name)
    shared = [names[:GROUP_SIZE] for names in assets.values() if len(names) > 1]
    for names in islice(shared, _ASSETS_TRIED):
        if pair := related_pair([found.series[name] for name in names]):
            one, other = (printable(names[i]) for i in pair)
            return f'explained_by = "*"  # an asset\'s streams explain each other: {one} moves with {other}\n'
    hint = "if an asset's streams move together, which this sample did not show"
    return f'# explained_by = "*"  # {hint}\n' if shared else ""
