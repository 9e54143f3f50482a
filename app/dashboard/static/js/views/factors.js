// The factors through time, with their bands.

import { get } from "../api.js";
import { chosen } from "../place.js";
import { card, figures, heading, nothing, warnings } from "../ui/cards.js";
import { band, chart, colour, legend, line, numbers, timeline } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { dates } from "./dates.js";
import { membersOf } from "./makeup.js";

const Z_95 = 1.96;
const ESTIMATES = [
  ["filtered", "Filtered: data up to each period"],
  ["smoothed", "Smoothed: all data"],
  ["predicted", "Predicted: earlier data only"],
];
const KINDS = {
  macro: ["Macro factors", "What the macro series share, and pass on to credit risk."],
  frailty: ["Frailty factors", "Credit stress that the macro series do not explain."],
  industry: ["Industry factors", "Stress that is confined to one industry."],
  lgd: ["LGD factors", "What moves losses given default alone."],
};

const DRIVEN = [
  "Credit cycle",
  "What moves all firms together, the macro series' effect included.",
];

/** The spec's factors, each with its name and kind. A pool's are named MEMBER/NAME. */
export const factorsOf = (spec) =>
  membersOf(spec).flatMap((member) =>
    ownFactors(member.spec, member.name ? `${member.name}/` : ""),
  );

function ownFactors(spec, prefix) {
  return Object.keys(KINDS).flatMap((kind) => {
    const given = spec.factors?.[kind] ?? 0;
    const names = Array.isArray(given)
      ? given
      : Array.from({ length: given }, (_, k) => `${kind}${k + 1}`);
    return names.map((name) => ({
      name: prefix + name,
      kind: spec.factor_terms?.[name] ? "driven" : kind,
    }));
  });
}

export const noFactors = () =>
  nothing(
    "This model is static",
    "It has no factors. Fit one with a macro or a frailty factor to see the cycle.",
  );

export async function factors({ model, at }) {
  const isStateSpace = membersOf(model.spec).every(({ spec }) => spec.engine === "state_space");
  const estimate = isStateSpace
    ? chosen(
        "estimate",
        ESTIMATES.map(([name]) => name),
      )
    : "predicted";
  const top = heading(
    "Factors",
    isStateSpace
      ? "The unobserved forces that move all firms together, as far as the data reveal them."
      : "The forces that move all firms together. In a score-driven model past data fix them exactly, so they have no band.",
    isStateSpace && picker("Estimate", "estimate", ESTIMATES, estimate),
  );
  const all = factorsOf(model.spec);
  if (!all.length) return [top, noFactors()];

  const path = at("factors", { estimate });
  const answer = await get(path);
  const range = dates(answer.rows);
  const unit = isStateSpace ? "Standard deviations" : "Factor units";
  const cards = [...Map.groupBy(all, ({ kind }) => kind)].map(([kind, members], tone) => {
    const rowsOf = (name) => range.within(answer.rows).filter((row) => row.factor === name);
    const [title, meaning] = KINDS[kind] ?? DRIVEN;
    const help = `${meaning} Zero is the long-run level, and the sign of a loading under Estimates says which way is worse.`;
    return card(
      { title, help },
      isStateSpace &&
        legend([
          ["Estimate", colour(tone)],
          ["95% band", colour(tone, 0.2), "area"],
        ]),
      h(
        ".columns",
        members.map(({ name }) => factorChart(name, rowsOf(name), unit, tone)),
      ),
      figures(
        members.flatMap(({ name }) => rowsOf(name)),
        { csv: { path, name: "factors.csv" } },
      ),
    );
  });
  return [top, isStateSpace && warnings(answer.warnings), range.bar, cards];
}

function factorChart(name, rows, unit, tone) {
  const { x, axis } = timeline(rows);
  const at = (z) => rows.map((row) => (row.value === null ? null : row.value + z * row.std_error));
  const hasBand = rows.some((row) => row.std_error > 0);
  const traces = [
    hasBand ? band(x, at(-Z_95), at(Z_95), tone, 0.2) : [],
    line(name, x, at(0), tone, { width: 1.4 }),
  ];
  const figure = chart(`${name} through time`, traces, { x: axis, y: numbers(unit), height: 200 });
  return h("figure.stack.tight", h("h3", name), figure);
}
