// What several views say of forecasts: the PD of many cells together, and how two figures differ.

import { times } from "../format.js";
import { badge, emphasis } from "../ui/cards.js";

const LEAST_CHANGE = 0.02;

/** Of forecast rows at one horizon. Cells of rates that have no exposures weigh alike. */
export function meanOf(rows, key = "pd") {
  const sum = (of) => rows.reduce((total, row) => total + (row.exposures ?? 1) * of(row), 0);
  return sum((row) => row[key]) / sum(() => 1);
}

/** Two simulated figures, each { value, se }. `direction` is 0 unless the change is both material
 * and beyond the simulation's error. A stress is never marked as good news. */
export function contrast(before, after) {
  const change = after.value - before.value;
  const least = Math.max(
    LEAST_CHANGE * Math.abs(before.value),
    2 * Math.hypot(before.se, after.se),
  );
  const direction = Math.abs(change) > least ? Math.sign(change) : 0;
  const ratio = before.value > 0 && after.value >= 0 ? after.value / before.value : null;
  const mark = direction
    ? ratio !== null && badge(times(ratio), direction > 0 ? "bad" : "quiet")
    : badge("No clear change", "quiet");
  const inWords = (format) =>
    direction
      ? [
          direction > 0 ? emphasis("rises", "bad") : emphasis("falls", "neutral"),
          ` from ${format(before.value)} to ${format(after.value)}`,
        ]
      : [emphasis("barely moves", "caution"), ` from ${format(before.value)}`];
  return { direction, badge: mark, inWords };
}
