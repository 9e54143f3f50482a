// PD term structures, the transition matrix, and LGD.

import { get, post } from "../api.js";
import { calendarOf, cellName, count, percent, periodName } from "../format.js";
import { chosen } from "../place.js";
import { card, failure, figures, heading, later, warnings } from "../ui/cards.js";
import { band, chart, colour, legend, line, rates, shares, steps } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { meanOf } from "./outlook.js";
import { chosenStress, horizonOf, overlay, overlayForm } from "./overlay.js";
import { cells, whereOf } from "./selection.js";

const YEARS = 5;
const MOST_CURVES = 8;
const MOST_BANDS = 4;
/** A matrix of more ratings needs the whole width. */
const SMALL_SCALE = 5;

export async function forecasts(context) {
  const { model, at } = context;
  const calendar = calendarOf(model.last_period);
  const { perYear, unit } = calendar;
  const { attributes, selected, where, who, fields } = await cells(at);
  const { stress, field, missing } = chosenStress(model);
  const judged = stress && horizonOf(stress, model, YEARS * perYear);
  const stride = Math.max(perYear / 4, 1);
  const strides = Array.from({ length: (YEARS * perYear) / stride }, (_, k) => (k + 1) * stride);
  const horizons = [...new Set([1, judged ?? 1, ...strides])].sort((a, b) => a - b);
  const hasMatrix = model.spec.pd_from === "transitions";
  const moves = hasMatrix ? ", and allow for rating moves on the way" : "";
  const lead = `${who}, from the end of ${periodName(model.last_period)}. PDs are cumulative${moves}.`;
  const path = at("forecast", { horizons: horizons.join(), where });
  const { name: _, ...request } = stress ?? {};
  const asked = {
    ...request,
    horizons,
    where: Object.fromEntries(Object.entries(selected).map(([key, level]) => [key, [level]])),
  };
  const [answer, stressed, whatIf] = await Promise.all([
    get(path).catch((error) => error),
    stress && post(at("forecast"), asked).catch((error) => error),
    overlayForm(context),
  ]);
  if (answer instanceof Error) return [heading("Forecasts", lead, fields), failure(answer)];

  const { rows } = answer;
  const curves = [...Map.groupBy(rows, (row) => cellName(row.cell))];
  const x = { ...steps(`Horizon, ${unit}s`), dtick: perYear, tick0: 0 };
  const laid =
    stressed?.rows && overlay({ model, stress, plain: answer, stressed, horizon: judged, x });
  const pdAt = (years) => percent(meanOf(rows.filter((row) => row.horizon === years * perYear)));
  const hasLgd = model.spec.blocks.includes("lgd");
  const all = figures(rows, { csv: { path, name: "forecast.csv" } });
  return [
    heading(
      laid?.title ??
        `The PD is ${pdAt(1)} over the next year, and ${pdAt(YEARS)} over ${YEARS} years`,
      lead,
      field,
      fields,
    ),
    stressed instanceof Error && failure(stressed),
    warnings([...missing, ...(stressed?.warnings ?? []), ...answer.warnings]),
    laid && [laid.cards, whatIf, h("h2.section", "Without the stress")],
    h(".columns", termStructures(curves, x, all), hasLgd && lgdAhead(curves, x)),
    h(
      attributes.rating?.length > SMALL_SCALE ? ".stack" : ".columns",
      oneYear(rows, perYear),
      hasMatrix && matrixCard(at, calendar, selected),
    ),
    !laid && whatIf,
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
  const help =
    "The chance of default by each horizon. " +
    (curves.length <= MOST_BANDS
      ? "The band holds the PD in nine of ten possible economies."
      : "Select fewer cells to see their bands.");
  return card(
    { title: "PD term structure", help },
    curvesOf(curves, "pd", x, rates("PD", pds), "PD by horizon"),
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
    { key: "pd_median", title: "Median", format: percent },
    ...(rows[0].lgd === null
      ? []
      : [
          { key: "lgd", title: "LGD", format: percent },
          { key: "expected_loss_rate", title: "Expected loss", format: percent },
        ]),
  ];
  const help =
    "The PD is a mean, which bad years pull above the median." +
    (rows[0].lgd === null ? "" : " The expected loss is PD times loss given default (LGD).");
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
    figures(
      curves.flatMap(([, rows]) => rows),
      { keys: ["horizon", "period", "cell", "lgd", "lgd_se"] },
    ),
  );
}
