// How well the model's one-step predictions held.

import { get } from "../api.js";
import { calendarOf, cellName, fixed, words } from "../format.js";
import { chosen, linkTo } from "../place.js";
import { badge, card, figures, heading, warnings } from "../ui/cards.js";
import {
  band,
  bars,
  chart,
  colour,
  legend,
  line,
  numbers,
  shade,
  shares,
  steps,
  timeline,
} from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { dates } from "./dates.js";

const LEVEL = 0.05;
const Z_95 = 1.96;
const UNITS = { macro: "The series' own unit", lgd: "Mean LGD, as a fraction", edf: "Log-odds" };

const keyOf = (row) => [row.block, row.variable, row.by, row.group].join(":");

function nameOf({ block, variable, group }) {
  if (block === "macro") return `Macro, ${group}`;
  return `${block === "lgd" || block === "edf" ? block.toUpperCase() : words(variable)}, ${group}`;
}

export async function diagnostics({ model, at }) {
  const answer = await get(at("diagnostics"));
  const usual = answer.rows.find((row) => row.variable === "defaults") ?? answer.rows[0];
  const key = chosen("series", answer.rows.map(keyOf), keyOf(usual));
  const of = (rows) => rows.filter((row) => keyOf(row) === key);
  const { unit } = calendarOf(model.last_period);
  const series = picker(
    "Series",
    "series",
    answer.rows.map((row) => [keyOf(row), nameOf(row)]),
    key,
  );
  const range = dates(of(answer.errors));
  const errors = range.within(of(answer.errors));
  return [
    heading(
      "Diagnostics",
      `Each ${unit}'s data against what the model expected a ${unit} before.`,
      series,
    ),
    warnings(answer.warnings),
    errors.length > 0 && [
      range.bar,
      h(".columns", predictions(errors, unit), standardised(errors)),
    ],
    lgdHistory(range.within(answer.lgds)),
    h("h2.section", "Over the whole sample"),
    h(
      ".columns",
      correlogram(of(answer.correlograms), unit),
      transforms(of(answer.pit_histograms)),
    ),
    tests(answer.rows),
  ];
}

function predictions(rows, unit) {
  const { x, axis } = timeline(rows);
  const of = (key) => rows.map((row) => row[key]);
  const y = numbers(UNITS[rows[0].block] ?? `Firms a ${unit}`);
  const traces = [
    line("Realised", x, of("realised"), 7, { width: 1, color: colour(7, 0.6) }),
    line("Predicted", x, of("predicted")),
  ];
  return card(
    {
      title: "Predicted and realised",
      help: "The prediction should run through the middle of the data, without lagging far behind.",
    },
    legend([
      ["Predicted", colour(0)],
      ["Realised", colour(7, 0.6)],
    ]),
    chart("Predicted and realised values", traces, { x: axis, y }),
    figures(rows),
  );
}

function standardised(rows) {
  const { x, axis } = timeline(rows);
  const points = {
    name: "Error",
    x,
    y: rows.map((row) => row.error),
    mode: "markers",
    marker: { color: colour(0), size: 4 },
  };
  return card(
    {
      title: "Prediction errors",
      help: "About 19 in 20 should lie in the band, with no runs on one side of zero.",
    },
    legend([["Expected range", colour("accent", 0.15), "area"]]),
    chart("Standardised prediction errors", [points], {
      x: axis,
      y: numbers("Standard deviations"),
      shapes: [shade(-Z_95, Z_95, "accent")],
    }),
    figures(rows, { keys: ["period", "error"] }),
  );
}

function lgdHistory(all) {
  if (!all.length) return null;
  const kinds = Map.groupBy(all, (row) => cellName(row.cell));
  const kind = chosen("kind", [...kinds.keys()]);
  const rows = kinds.get(kind);
  const { x, axis } = timeline(rows);
  const of = (key) => rows.map((row) => row[key]);
  const traces = [
    band(x, of("q05"), of("q95"), 0, 0.1),
    band(x, of("q25"), of("q75"), 0, 0.18),
    line("Mean", x, of("mean")),
  ];
  return card(
    {
      title: "LGD through time",
      help: "The fitted loss in a default of each period. Single defaults scatter widely around the mean.",
      controls: picker("Defaults of", "kind", [...kinds.keys()], kind),
    },
    legend([
      ["Mean", colour(0)],
      ["Half of defaults", colour(0, 0.28), "area"],
      ["Nine in ten", colour(0, 0.1), "area"],
    ]),
    chart("LGD through time", traces, {
      x: axis,
      y: shares("LGD", { range: [0, 1] }),
      height: 280,
    }),
    figures(rows),
  );
}

function correlogram(rows, unit) {
  const of = (key, sign = 1) => rows.map((row) => (row[key] === null ? null : sign * row[key]));
  const lags = of("lag");
  const traces = [
    band(lags, of("band", -1), of("band")),
    bars("Data", lags, of("data"), 7, 0.4),
    bars("Errors", lags, of("errors")),
  ];
  return card(
    {
      title: "Correlogram",
      help: "The data are persistent. If the model has captured that, the errors' bars stay within the band.",
    },
    legend([
      ["Data", colour(7, 0.4), "area"],
      ["Errors", colour(0), "area"],
      ["95% band", colour(0, 0.15), "area"],
    ]),
    chart("Autocorrelations", traces, {
      x: steps(`Lag, ${unit}s`, lags.at(-1)),
      y: numbers("Correlation"),
    }),
    figures(rows),
  );
}

function transforms(rows) {
  const even = rows.reduce((sum, row) => sum + row.count, 0) / rows.length;
  const middles = rows.map((row) => (row.lower + row.upper) / 2);
  const traces = [
    bars(
      "Observations",
      middles,
      rows.map((row) => row.count),
      0,
      0.6,
    ),
    line("Even", [0, 1], [even, even], "ink", { dash: "dot", width: 1.2 }),
  ];
  return card(
    {
      title: "Where outcomes fell",
      help: "Probability integral transforms. Level bars mean the right distribution; high ends mean too many surprises.",
    },
    legend([
      ["Observed", colour(0, 0.6), "area"],
      ["Expected", colour("ink")],
    ]),
    chart("Histogram of probability integral transforms", traces, {
      x: numbers("Quantile of the prediction"),
      y: numbers("Observations"),
      bargap: 0.08,
    }),
    figures(rows),
  );
}

function tests(rows) {
  const pValue = (p) =>
    p !== null && p < LEVEL ? badge(p < 0.001 ? "<0.001" : fixed(p, 3), "caution") : fixed(p, 3);
  const columns = [
    {
      title: "Series",
      show: (row) =>
        h(
          "a.link",
          { href: linkTo("diagnostics", { series: keyOf(row) }), onclick: () => scrollTo(0, 0) },
          nameOf(row),
        ),
    },
    { key: "mean_error", format: fixed },
    { key: "rms_error", title: "RMS error", format: fixed },
    { key: "ljung_box_p_value", title: "Ljung-Box p", format: pValue },
    { key: "pit_p_value", title: "Uniformity p", format: pValue },
  ];
  const help =
    "Errors are in standard deviations, so a mean near 0 and an RMS near 1 are right. One p-value in twenty is marked by chance alone.";
  return card({ title: "Tests of every series", help }, table("Tests", columns, rows));
}
