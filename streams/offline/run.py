"""One run of the monitors over files or tables."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from monitors.findings import warning
from streams.config.load import load, rules_of
from streams.config.settings import Rules
from streams.errors import UserError
from streams.formats.columns import Readings
from streams.formats.files.options import Caution, FileOptions, Note
from streams.incidents.grouper import Gathering
from streams.incidents.record import Incident
from streams.offline.defaults import find_assets, refuse_keys_beside, rules_from, with_defaults
from streams.offline.inputs import Dataset, Lookahead
from streams.offline.spool import in_order_of_time
from streams.pipeline.batch import Batch, Tally
from streams.pipeline.pipeline import Pipeline
from streams.pipeline.sizing import all_open_sizes
from streams.pipeline.status.survey import counts_alarms, is_blind, survey
from streams.report import markup
from streams.report.content import ReportContent
from streams.report.machines import machines_at_end
from streams.report.page import report_html
from streams.report.recording import Recording
from streams.signals import Signal
from streams.views.audit import of_auto
from streams.views.machines import Machine
from streams.views.review import Placed, Raised, findings_in, review
from streams.wording import Progress, no_progress


def pipeline_of(rules: Rules) -> Pipeline:
    """A new pipeline for readings that come from no topic."""
    return Pipeline(rules, "", Tally())


def batch_of(name: str, readings: Readings) -> Batch:
    row_of = readings.row_of
    return Batch(readings, lambda record: {"file": name, "row": row_of(record)})


class OfflineRun:
    """The monitors are those of `config`, or else one with the `[[monitor]]` keys that are `given`."""

    def __init__(
        self,
        datasets: Sequence[Dataset],
        options: FileOptions,
        given: dict[str, Any],
        config: Path | None,
        note: Note,
        *,
        for_report: bool,
        for_incidents: bool = False,
        progress: Progress = no_progress,
    ) -> None:
        refuse_keys_beside(config, given)
        rules = rules_of(load(config), config.parent) if config else rules_from(given)
        if not rules.monitors:
            raise UserError(f"{config}: there is no [[monitor]]")
        #: All that was said of the input and of the choices made for it.
        self.notes: list[str] = []
        self._datasets, self._tell, self._progress, self._wanted = datasets, note, progress, rules.wanted
        self._options = replace(options, source=rules.sources[0]) if rules.sources else options
        self._batches = Lookahead(datasets, self._options, self._wanted, self._note, progress)
        self._is_live = is_live = any(dataset.name == "-" for dataset in datasets)
        if not config:
            rules = with_defaults(given, options, None if is_live else self._batches, self._note)
        self.pipeline, self._hard_alarms = pipeline_of(rules), Counter[str]()
        self._recording = Recording(self.pipeline) if for_report else None
        is_audited = not all(map(counts_alarms, rules.monitors))
        self._gathering = Gathering(rules) if for_report or for_incidents or is_audited else None

    def signals(self) -> Iterator[list[Signal]]:
        """Read to the end, giving the signals of each batch as it is charted."""
        first = islice(filter(len, self._batches.peek()), 1 if self._is_live else None)
        find_assets(self.pipeline, first, self._options.asset_mark, self._note)
        for batch in self._as_one_log(self._batches):
            yield self._kept(self._recording.feed(batch) if self._recording else self.pipeline.feed(batch)[0])
        yield self._kept(self._recording.finish() if self._recording else self.pipeline.finish())

    @cached_property
    def incidents(self) -> list[Incident]:
        """Once the signals have all been given: their incidents, in the order in which they opened."""
        assert self._gathering, "the run was not made for incidents"
        return self._gathering.incidents(all_open_sizes(self.pipeline.runners.values()))

    def review(self, *, verbose: bool = False) -> list[str]:
        """The warnings and each monitor's totals. `verbose` adds what was learned of each stream."""
        return list(review(self.pipeline, time.time(), self._raised, verbose=verbose))

    def blind_monitors(self) -> list[str]:
        """Those that could chart nothing of this input."""
        return [name for name, each in self.pipeline.runners.items() if is_blind(survey(each, time.time()))]

    def findings(self) -> list[Placed]:
        """All that a verbose review says, and the cautions about the input, as data."""
        cautions = [
            Placed(warning("input", text=str(note))) for note in self.notes if isinstance(note, Caution)
        ]
        return [*cautions, *findings_in(self.pipeline, time.time(), self._raised, verbose=True)]

    def machines(self) -> list[Machine]:
        """Each asset as it stood at the end."""
        recording, incidents, *_ = self._recorded()
        found = ReportContent(recording, None, time.time(), None)
        return machines_at_end(found, incidents)

    def write_report(self, path: Path) -> None:
        self._progress("writing the report", None)
        markup.write(path, self.report_html(None))

    def report_html(self, stream: str | None) -> str:
        """The report, or a page of one stream."""
        return report_html(*self._recorded(), notes=self.notes, zone=self._options.timezone, show=stream)

    @property
    def _raised(self) -> Raised:
        return Raised(self._hard_alarms, of_auto(self.pipeline, self.incidents) if self._gathering else {})

    def _kept(self, signals: list[Signal]) -> list[Signal]:
        self._hard_alarms.update(each.monitor for each in signals if each.hard_limit and each.kind == "alarm")
        if self._gathering:
            self._gathering.add(signals)
        return signals

    def _recorded(self) -> tuple[Recording, list[Incident], list[str], Iterator[Batch] | None]:
        assert self._recording, "the run was not made for a report"
        is_repeatable = all(dataset.is_repeatable for dataset in self._datasets)
        names = [dataset.name for dataset in self._datasets]
        return self._recording, self.incidents, names, self._again() if is_repeatable else None

    def _again(self) -> Iterator[Batch]:
        self._tell("reading again, to plot the streams that raised alarms")
        again = Lookahead(self._datasets, self._options, self._wanted, lambda line: None, self._progress)
        yield from self._as_one_log(again)
        self._progress("writing the report", None)

    def _as_one_log(self, read: Iterable[tuple[str, Readings]]) -> Iterator[Batch]:
        batches = (batch_of(*each) for each in read)
        has_peers = any(monitor.peers for monitor in self.pipeline.rules.monitors)
        must_meet = has_peers and len(self._datasets) > 1 and not self._is_live
        return in_order_of_time(batches, self._progress) if must_meet else batches

    def _note(self, line: str) -> None:
        self.notes.append(line)
        self._tell(line)
