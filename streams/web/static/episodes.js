// An episode is an alarm, with its clear if it has had one.

export function episodesOf(signals) {
  const clears = new Map(signals.filter(({ kind }) => kind === "clear").map((clear) => [clear.alarm, clear]));
  return signals
    .filter(({ kind }) => kind === "alarm")
    .map((alarm) => ({ alarm, clear: clears.get(alarm.id) }));
}

/** The reading at which an alarm's change began, where there is no time to say it by. */
export function onsetReading(alarm) {
  return alarm.began ? null : alarm.began_reading;
}

/** An alarm's summary, less the stream's name and the onset: "is up 0.13 (1.3 sd)". */
export function whatMoved(alarm) {
  const text = alarm.summary.slice(alarm.stream.length + 1);
  return alarm.hard_limit ? text : text.slice(0, text.lastIndexOf(" since "));
}

/** The episodes of a stream as readings of its plot: `onset`, `raised` (null if unknown) and `end`. */
export function spansOf(detail) {
  const { reading, time } = detail.plot;
  const open = detail.alarm?.open ? detail.alarm : null;

  // An estimate with no sd is only the alarm's own, which covers the readings up to the alarm.
  const isLive = ({ id }) => id === open?.id && "sd" in open.estimate;

  function onsetOf(began, latest) {
    let place = reading.findLastIndex((number) => number <= latest);
    const limit = Date.parse(began);
    while (place > 0 && time[place - 1] >= limit) place--;
    return place > 0 || time[0] <= limit ? reading[place] : -Infinity;
  }

  const spans = episodesOf(detail.signals).map(({ alarm, clear }) => ({
    id: alarm.id,
    side: alarm.side,
    began: alarm.began,
    onset: alarm.began ? onsetOf(alarm.began, alarm.reading) : (onsetReading(alarm) ?? alarm.reading),
    raised: alarm.reading,
    end: clear?.reading ?? (alarm.id === open?.id ? Infinity : alarm.reading),
    was: alarm.baseline?.mean,
    estimate: (isLive(alarm) ? open : alarm).estimate?.mean,
    estimatedTo: isLive(alarm) ? Infinity : alarm.reading,
  }));
  if (open && !spans.some(({ id }) => id === open.id)) {
    // Its signal was not kept, or was sent before this worker took the stream over.
    const onset = open.began ? onsetOf(open.began, Infinity) : -Infinity;
    spans.push({
      ...open,
      onset,
      raised: null,
      end: Infinity,
      was: detail.baseline?.mean,
      estimate: open.estimate.mean,
      estimatedTo: isLive(open) ? Infinity : onset,
    });
  }
  return spans;
}
