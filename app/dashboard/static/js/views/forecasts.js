// PD term structures, the transition matrix, and LGD.

import { get } from "../api.js";
import { calendarOf, cellName, count, percent, periodName } from "../format.js";
import { chosen } from "../place.js";
import { card, empty, failure, figures, heading, later, warnings } from "../ui/cards.js";
import { band, chart, colour, legend, line, shares, steps, timeline } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { selection, selectionFields, whereOf } from "./selection.js";

const YEARS = 5;
const MOST_CURVES = 8;
const MOST_BANDS = 4;
/** A matrix of more ratings needs the whole width. */
const SMALL_SCALE = 5;

export async function forecasts({ model, at }) {
  const calendar = calendarOf(model.last_period);
  const { perYear, unit } = calendar;
  const stride = Math.max(perYear / 4, 1);
  const horizons = [
    ...new Set([
      1,
      ...Array.from({ length: (YEARS * perYear) / stride }, (_, k) => (k + 1) * stride),
    ]),
  ];
  const { attributes } = await get(at("indicators"));
  const selected = selection(attributes);
  const hasMatrix = model.spec.pd_from === "transitions";
  const moves = hasMatrix ? ", and allow for rating moves on the way" : "";
  const lead = `From the end of ${periodName(model.last_period)}. PDs are cumulative${moves}.`;
  const top = heading("Forecasts", lead, selectionFields(attributes));
  const path = at("forecast", { horizons: horizons.join(), where: whereOf(selected) });
  const answer = await get(path).catch((error) => error);
  if (answer instanceof Error) return [top, failure(answer)];

  const { rows } = answer;
  const curves = [...Map.groupBy(rows, (row) => cellName(row.cell))];
  const x = { ...steps(`Horizon, ${unit}s`), dtick: perYear, tick0: 0 };
  const hasLgd = model.spec.blocks.includes("lgd");
  return [
    top,
    warnings(answer.warnings),
    h(
      ".columns",
      termStructures(curves, x, figures(rows, { path, name: "forecast.csv" })),
      hasLgd && lgdAhead(curves, x),
    ),
    h(
      attributes.rating?.length > SMALL_SCALE ? ".stack" : ".columns",
      oneYear(rows, perYear),
      hasMatrix && matrixCard(at, calendar, selected),
    ),
    hasLgd && lgdHistory(at, selected),
  ];
}

function curvesOf(curves, key, x, y, label) {
  const shown = curves.slice(0, MOST_CURVES);
  const traces = shown.flatMap(([name, rows], tone) => {
    const of = (field) => rows.map((row) => row[field]);
    const range =
      key === "pd" && shown.length <= MOST_BANDS
        ? band(of("horizon"), of("pd_lower"), of("pd_upper"), tone)
        : [];
    return [...range, line(name, of("horizon"), of(key), tone)];
  });
  return [
    shown.length > 1 && legend(shown.map(([name], tone) => [name, colour(tone)])),
    chart(label, traces, { x, y, height: 280 }),
    shown.length < curves.length &&
      h(
        "p.small.muted",
        `The first ${shown.length} of ${curves.length} cells. Select above to see others.`,
      ),
  ];
}

function termStructures(curves, x, numbers) {
  const pds = curves.slice(0, MOST_CURVES).map(([, rows]) => rows.at(-1).pd);
  // Grades a hundred times apart would otherwise hide the best ones on the axis.
  const isSpread = Math.max(...pds) > 20 * Math.min(...pds);
  const y = isSpread ? shares("PD, logarithmic scale", { type: "log", dtick: 1 }) : shares("PD");
  const help =
    "The chance of default by each horizon. " +
    (curves.length <= MOST_BANDS
      ? "The band holds the PD in nine of ten possible economies."
      : "Select fewer cells to see their bands.");
  return card(
    { title: "PD term structure", help },
    curvesOf(curves, "pd", x, y, "PD by horizon"),
    numbers,
  );
}

function oneYear(rows, perYear) {
  const columns = [
    { title: "Cell", show: (row) => cellName(row.cell), whole: true },
    { key: "pd", title: "PD", format: percent },
    {
      title: "90% range",
      number: true,
      show: (row) => `${percent(row.pd_lower, 2)} to ${percent(row.pd_upper, 2)}`,
    },
    { key: "lgd", title: "LGD", format: percent },
    { key: "expected_loss_rate", title: "Expected loss", format: percent },
  ];
  const help = "The expected loss is a share of the exposure: PD times loss given default (LGD).";
  return card(
    { title: "The next year", help },
    table(
      "One-year forecasts",
      columns,
      rows.filter((row) => row.horizon === perYear),
    ),
  );
}

function matrixCard(at, { perYear, unit }, selected) {
  const horizons = [...new Set([1, perYear, 3 * perYear, YEARS * perYear])];
  const horizon = chosen("horizon", horizons, perYear);
  const controls = picker(
    "Horizon",
    "horizon",
    horizons.map((n) => [n, count(n, unit)]),
    horizon,
  );
  const help =
    "Read along a row: the chance that a firm with that rating today has each rating at the horizon. D is default.";
  const load = async () => {
    const { rating, ...others } = selected;
    const { rows } = await get(at("transition-matrix", { horizon, where: whereOf(others) }));
    const lines = [...Map.groupBy(rows, (row) => row.from)];
    const ratings = lines[0][1].map((row) => row.to);
    const column = (to, k) => ({
      title: `To ${to}`,
      number: true,
      show: ([, moves]) => heat(moves[k], ratings),
    });
    return table(
      "Transition matrix",
      [{ title: "From", show: ([name]) => h("strong", name), whole: true }, ...ratings.map(column)],
      lines,
    );
  };
  return card({ title: "Transition matrix", help, controls }, later(load));
}

/** Upgrades are green and downgrades red, the deeper the likelier. */
function heat({ from, to, probability }, ratings) {
  const tone = ["good", "neutral", "bad"][
    Math.sign(ratings.indexOf(to) - ratings.indexOf(from)) + 1
  ];
  const depth = (tone === "neutral" ? 16 : 60) * Math.sqrt(probability);
  return h(`span.heat.${tone}`, { style: { "--heat": `${depth}%` } }, percent(probability));
}

function lgdAhead(curves, x) {
  const help = "The share of an exposure that is lost, given a default within the horizon.";
  return card(
    { title: "LGD ahead", help },
    curvesOf(curves, "lgd", x, shares("LGD", { range: [0, 1] }), "LGD by horizon"),
  );
}

function lgdHistory(at, selected) {
  const load = async () => {
    const { lgds } = await get(at("diagnostics"));
    const fits = (cell) =>
      Object.entries(cell ?? {}).every(([name, level]) => (selected[name] ?? level) === level);
    const kinds = [
      ...Map.groupBy(
        lgds.filter((row) => fits(row.cell)),
        (row) => cellName(row.cell),
      ),
    ];
    if (!kinds.length) return empty("No LGDs for these cells", "The panel has no such defaults.");
    const [name, rows] = kinds[0];
    const { x, axis } = timeline(rows);
    const of = (key) => rows.map((row) => row[key]);
    const traces = [
      band(x, of("q05"), of("q95"), 0, 0.1),
      band(x, of("q25"), of("q75"), 0, 0.18),
      line("Mean", x, of("mean")),
    ];
    return [
      legend([
        [kinds.length > 1 ? `Mean, ${name}` : "Mean", colour(0)],
        ["Half of defaults", colour(0, 0.28), "area"],
        ["Nine in ten", colour(0, 0.1), "area"],
      ]),
      chart("LGD through time", traces, {
        x: axis,
        y: shares("LGD", { range: [0, 1] }),
        height: 280,
      }),
      figures(rows),
    ];
  };
  return card(
    {
      title: "LGD through time",
      help: "The fitted loss in a default of each period. Single defaults scatter widely around the mean.",
    },
    later(load),
  );
}
