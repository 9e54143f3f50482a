// The first screen: where the credit cycle stands, by the five indicators.

import { get } from "../api.js";
import { calendarOf, cellName, exactly, fixed, percent, periodName, words } from "../format.js";
import { chosen, linkTo } from "../place.js";
import { badge, card, failure, figures, heading, tile, warnings } from "../ui/cards.js";
import { chart, colour, legend, line, numbers, shade, shares, timeline } from "../ui/charts.js";
import { h, svg } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { isChoice, kindOf } from "./makeup.js";
import { selection, selectionFields, whereOf } from "./selection.js";

const [EXUBERANCE, CRISIS, WARNING] = [0.2, 0.8, 1];
const THRESHOLDS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5];
const SPARKLINE_YEARS = 10;
const REGIMES = {
  normal: { tone: "good", verdict: "normal" },
  crisis: { tone: "bad", verdict: "at crisis level" },
  exuberance: { tone: "caution", verdict: "unusually low" },
};

export async function overview({ model, at }) {
  const everything = await get(at("indicators"));
  const selected = selection(everything.attributes);
  const controls = selectionFields(everything.attributes);
  const where = whereOf(selected);
  const usual = await get(at("indicators", { where })).catch((error) => error);
  if (usual instanceof Error)
    return [heading("Overview", "Choose other cells.", controls), failure(usual)];

  const calendar = calendarOf(model.last_period);
  const threshold = chosen("threshold", THRESHOLDS, badYear(usual.rows));
  const path = at("indicators", { where, threshold });
  const answer = await get(path);
  const { rows } = answer;
  const who = cellName(selected);
  const help = {
    failure_rate: `The share of firms that would fail in a year, at each ${calendar.unit}'s level of stress.`,
    joint_failure: `The chance that at least ${exactly(threshold)} of the firms fail within a year, if stress stays as it is.`,
    bsi: "Of 100 such firms, how many fail within a year, given that at least one does. Higher is less stable.",
  };
  const thresholds = picker(
    "At least",
    "threshold",
    THRESHOLDS.map((p) => [p, `${exactly(p)} of firms`]),
    threshold,
  );
  return [
    heading(...verdict(rows, who, model), controls),
    model.warnings.some(isChoice) &&
      h(
        "p.small.muted",
        `${kindOf(model)}. `,
        h("a.link", { href: linkTo("estimates") }, "See what it chose, and why"),
      ),
    warnings(answer.warnings),
    tiles(rows, calendar, threshold),
    stressCard(rows, { path, name: "indicators.csv" }),
    h(
      ".columns",
      deviationCard(rows),
      seriesCard(
        "Failure rate",
        help.failure_rate,
        rows,
        "annual_failure_rate",
        shares("Share of firms, a year"),
      ),
      seriesCard(
        "Joint failure",
        help.joint_failure,
        rows,
        "joint_failure",
        shares("Probability"),
        thresholds,
      ),
      seriesCard("Banking stability index", help.bsi, rows, "bsi", numbers("Firms in 100")),
    ),
    sourcesCard(answer.variance_shares),
  ];
}

/** The threshold nearest to a bad year's failures. Far from that, joint failure is always 0 or 1. */
function badYear(rows) {
  const rates = valuesOf(rows, "annual_failure_rate").sort((a, b) => a - b);
  const yearly = rates[Math.floor(CRISIS * rates.length)];
  const distance = (threshold) => Math.abs(Math.log(threshold / yearly));
  return THRESHOLDS.reduce((best, each) => (distance(each) < distance(best) ? each : best));
}

/** The title and the sentences under it. */
function verdict(rows, who, { last_period: today, spec }) {
  const { unit, perYear } = calendarOf(today);
  const [now, before] = [rows.at(-1), rows.at(-1 - perYear)];
  // A score-driven model's last figure is for the period after its data.
  const period = `${now.period > today ? "going into" : "in"} ${periodName(now.period)}`;
  if (now.regime === null)
    return [
      `Credit conditions ${period}`,
      `${who}. This model has no cycle to measure stress against.`,
    ];
  const { tone, verdict: state } = REGIMES[now.regime];
  const milder = rows.filter((row) => row.sri < now.sri).length / rows.length;
  const change = before ? now.sri - before.sri : 0;
  const trend = !before
    ? ""
    : Math.abs(change) < 0.05
      ? ", and about the same as a year ago"
      : `, and ${change > 0 ? "up" : "down"} on a year ago`;
  const usual = spec.macro ? "what the economy explains" : "its long-run level";
  const side = now.deviation > 0 ? "above" : "below";
  const warning = {
    true: `Credit risk is well ${side} ${usual}.`,
    false: "The early warning is off.",
  };
  const alarm = now.warning && [
    now.regime === "normal" ? ", but the " : ", and the ",
    h("em.bad", "early warning is on"),
  ];
  const rank = `stress is higher than in ${Math.round(100 * milder)}% of the ${unit}s since ${rows[0].period.slice(0, 4)}`;
  return [
    ["Credit stress is ", h(`em.${tone}`, state), ` ${period}`, alarm],
    `${who}: ${rank}${trend}. ${warning[now.warning] ?? ""}`,
  ];
}

function tiles(rows, { perYear }, threshold) {
  const [now, before] = [rows.at(-1), rows.at(-1 - perYear)];
  const one = (title, key, format, meaning, mark) =>
    tile(
      title,
      { text: format(now[key]), badge: mark },
      h("p.small", meaning),
      before && h("p.small.muted", `${format(before[key])} a year ago`),
      sparkline(rows.slice(-SPARKLINE_YEARS * perYear).map((row) => row[key])),
    );
  const regime = now.regime && badge(words(now.regime), REGIMES[now.regime].tone);
  const warning =
    now.warning !== null &&
    badge(now.warning ? "Warning" : "No warning", now.warning ? "bad" : "good");
  return h(
    ".tiles",
    one("Systemic risk indicator", "sri", fixed, "0 is calm, 1 is extreme", regime),
    one("Early warning", "cbi", fixed, `warns above ${WARNING}`, warning),
    one("Failure rate", "annual_failure_rate", percent, "of firms fail in a year"),
    one("Joint failure", "joint_failure", percent, `risk that ${exactly(threshold)} or more fail`),
    one("Banking stability index", "bsi", fixed, "in 100 fail, if one does"),
  );
}

function sparkline(all) {
  const values = all.filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const points = values
    .map((value, k) => `${k},${high - low > 1e-6 ? (high - value) / (high - low) : 0.5}`)
    .join(" ");
  const frame = {
    class: "sparkline",
    viewBox: `0 0 ${Math.max(values.length - 1, 1)} 1`,
    preserveAspectRatio: "none",
    "aria-hidden": "true",
  };
  return svg("svg", frame, svg("polyline", { points, "vector-effect": "non-scaling-stroke" }));
}

const valuesOf = (rows, key) => rows.map((row) => row[key]);

function stressCard(rows, csv) {
  const { x, axis } = timeline(rows);
  const shapes = [shade(CRISIS, 1, "bad"), shade(0, EXUBERANCE, "caution")];
  const y = numbers("Indicator, 0 to 1", { range: [0, 1.01], dtick: 0.2, zeroline: false });
  const help =
    "Where each period's stress ranks in the whole cycle: 0.5 is typical. Very low values matter too, since risk builds up in booms.";
  return card(
    { title: "Systemic risk indicator", help },
    legend([
      ["Indicator", colour(0)],
      [`Crisis, above ${CRISIS}`, colour("bad", 0.2), "area"],
      [`Exuberance, below ${EXUBERANCE}`, colour("caution", 0.2), "area"],
    ]),
    chart("Systemic risk indicator through time", [line("Indicator", x, valuesOf(rows, "sri"))], {
      x: axis,
      y,
      shapes,
      height: 290,
    }),
    figures(rows, csv),
  );
}

function deviationCard(rows) {
  const { x, axis } = timeline(rows);
  const deviations = valuesOf(rows, "deviation");
  const reach = 1.1 * Math.max(2 * WARNING, ...deviations.map(Math.abs));
  const shapes = [shade(WARNING, reach, "bad"), shade(-reach, -WARNING, "bad")];
  const help =
    "How far credit risk lies from what the macro series explain. The warning is on in the shaded zones, on either side.";
  const y = numbers("Standard deviations", { range: [-reach, reach] });
  return card(
    { title: "Early warning", help },
    chart("Deviation through time", [line("Deviation", x, deviations)], { x: axis, y, shapes }),
  );
}

function seriesCard(title, help, rows, key, y, controls) {
  const { x, axis } = timeline(rows);
  return card(
    { title, help, controls },
    chart(`${title} through time`, [line(title, x, valuesOf(rows, key))], { x: axis, y }),
  );
}

function sourcesCard(varianceShares) {
  const parts = Object.entries(varianceShares ?? {}).filter(([, share]) => share > 0);
  if (parts.length < 2) return null;
  const bar = parts.map(([, share], k) =>
    h("i", { style: { flex: share, background: colour(k) } }),
  );
  return card(
    {
      title: "What drives the cycle",
      help: "Each kind of factor's share of the variance of these firms' credit risk.",
    },
    h(".shares", { "aria-hidden": "true" }, bar),
    legend(
      parts.map(([kind, share], k) => [`${words(kind)} ${percent(share)}`, colour(k), "area"]),
    ),
  );
}
