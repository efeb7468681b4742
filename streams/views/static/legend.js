// The key under the plots. It names only what is drawn.
import { familyOf } from "./chart.js";
import { el } from "./dom.js";
import { hardLimits } from "./limits.js";
import { BAND } from "./series.js";

const FAMILIES = { mean: "evidence on the level", spread: "evidence on the noise", joint: "evidence" };
const OF_MV = { mean: " (M)", spread: " (V)" };

export function legend(detail, series, frame, episodes) {
  const { band, expected, size, centre, low, high, reading, tracks } = series;
  const families = [...new Set(Object.keys(tracks).map(familyOf))];
  const entries = [
    ["readings", size ? "subgroups" : "readings"],
    expected && ["expected", "expected value"],
    band && ["band", `usual range (± ${BAND} ${size ? "standard errors" : "sd"})`],
    centre && ["centre", "usual level"],
    !band &&
      !centre &&
      episodes.some((each) => !each.against_expected) && ["centre", "level before the change"],
    (hardLimits(detail, frame.upper).length > 0 || (high?.at(-1) ?? low?.at(-1)) != null) && [
      "limit",
      "limit",
    ],
    detail.learned_from.some(([, to]) => to >= reading[0]) && ["learning", "learning what is normal"],
    episodes.length > 0 && ["building", "change began"],
    episodes.length > 0 && ["raised", "alarm"],
    episodes.some(({ open, ending }) => open || ending) && ["episode", "in alarm"],
    series.value.some((value) => value !== null && !frame.values.holds(value)) && ["wild", "off the scale"],
    series.gaps.includes(true, 1) && ["gap", "gap in the readings"],
    ...families.map((family) => [family, FAMILIES[family] + (detail.chart === "mv" ? OF_MV[family] : "")]),
  ];
  return entries.filter(Boolean).map(([kind, text]) => el(`li.key-${kind}`, {}, text));
}
