// Causes and their sizes, as bars on either side of zero with each figure written out.

import { h } from "./dom.js";

/** Each row is { name, value, text }, and may have a `note` and a `tone`. By default a rise is bad.
 * A `total` stands apart from its parts. */
export function effects(label, rows) {
  const values = rows.map((row) => row.value);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const place = (value) => `${(100 * value) / (high - low || 1)}%`;
  const line = ({ name, note, value, text, total, tone = value > 0 ? "bad" : "good" }) => {
    const style = { left: place(Math.min(value, 0) - low), width: place(Math.abs(value)) };
    const bar = h(`i.${total ? "neutral" : tone}`, { style });
    return h(
      total ? "tr.total" : "tr",
      h("th", { scope: "row" }, name, note && h("span.muted.small", note)),
      h("td", { "aria-hidden": "true" }, h(".track", { style: { "--zero": place(-low) } }, bar)),
      h("td.number", text),
    );
  };
  return h("table.effects", { "aria-label": label }, h("tbody", rows.map(line)));
}

export const largestFirst = (rows) =>
  rows.toSorted((a, b) => Math.abs(b.value) - Math.abs(a.value));
