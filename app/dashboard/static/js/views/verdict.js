// Where the cycle stands, in words.

import { calendarOf, fixed, periodName, signed, words } from "../format.js";
import { badge, emphasis } from "../ui/cards.js";

export const [EXUBERANCE, CRISIS, WARNING] = [0.2, 0.8, 1];

const TONES = { normal: "good", crisis: "bad", exuberance: "caution" };

export const regimeBadge = ({ regime }) => regime && badge(words(regime), TONES[regime]);

/** The early warning always has its sign: risk may lie above or below what the economy explains. */
export const deviationText = (deviation) => (deviation === null ? "–" : signed(deviation, fixed));

export const usualLevel = ({ spec }) =>
  spec.macro ? "what the economy explains" : "its long-run level";

/** The regime is set by the model's long-run distribution, and `rank` by the periods that were
 * seen. Where they disagree, the words say no more than both bear out. */
function stateOf(regime, rank) {
  if (regime === "crisis")
    return { state: rank < 0.7 ? "high" : "at crisis level", tone: "bad", isCommon: rank < 0.7 };
  if (regime === "exuberance")
    return { state: rank > 0.3 ? "low" : "unusually low", tone: "caution", isCommon: rank > 0.3 };
  if (rank > CRISIS) return { state: "higher than usual", tone: "caution" };
  if (rank < EXUBERANCE) return { state: "lower than usual", tone: "neutral" };
  return { state: "normal", tone: "good" };
}

/** A score-driven model's last figures are for the period after its data. */
export const when = (period, model) =>
  `${period > model.last_period ? "going into" : "in"} ${periodName(period)}`;

/** The title and the sentences under it. */
export function verdict(rows, who, model) {
  const { unit, perYear } = calendarOf(model.last_period);
  const [now, before] = [rows.at(-1), rows.at(-1 - perYear)];
  const period = when(now.period, model);
  if (now.regime === null)
    return [
      `Credit conditions ${period}`,
      `${who}. This model has no cycle to measure stress against.`,
    ];

  const others = rows.slice(0, -1).filter((row) => row.sri !== null);
  const share = (test) => others.filter(test).length / others.length;
  const inShare = (test) =>
    `in ${Math.floor(100 * share(test))}% of the ${unit}s since ${rows[0].period.slice(0, 4)}`;
  const [isMilder, isWorse] = [(row) => row.sri < now.sri, (row) => row.sri > now.sri];
  const { state, tone, isCommon } = stateOf(now.regime, share(isMilder));
  const rank = isCommon
    ? `in the zone of ${now.regime}, as it was ${inShare((row) => row.regime === now.regime)}`
    : share(isMilder) >= 0.5
      ? `higher than ${inShare(isMilder)}`
      : `lower than ${inShare(isWorse)}`;

  const change = before && now.sri - before.sri;
  const moved = Math.abs(change) < 0.05 ? "about the same as" : change > 0 ? "up on" : "down on";
  const trend = before ? `, and ${moved} a year ago` : "";
  const warning = {
    true: `Credit risk is well ${now.deviation > 0 ? "above" : "below"} ${usualLevel(model)}.`,
    false: "The early warning is off.",
  };
  const alarm = now.warning && [
    now.regime === "crisis" ? ", and the " : ", but the ",
    emphasis("early warning is on", "bad"),
  ];
  return [
    ["Credit stress is ", emphasis(state, tone), ` ${period}`, alarm],
    `${who}: stress is ${rank}${trend}. ${warning[now.warning] ?? ""}`,
  ];
}
