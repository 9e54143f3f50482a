// Impulse responses: what a shock to one factor does to macro series, PDs, LGD and losses.

import { post, route } from "../api.js";
import { calendarOf, count, figure, percent, seriesName, span } from "../format.js";
import { chosen, go } from "../place.js";
import { card, emphasis, figures, heading, nothing, warnings } from "../ui/cards.js";
import { amounts, band, chart, colour, legend, line, numbers, steps } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { field, form, input, picker, submitButton } from "../ui/forms.js";
import { factorsOf, noFactors } from "./factors.js";
import { latestRuns, outdated, portfolioFields, runName } from "./runs.js";

const TITLE = "Impulse responses";
const LEAD = "What one shock to a factor does in the periods after it.";
const BASIS_POINTS = 10_000;
const WAYS = { 1: " (adverse)", [-1]: " (favourable)" };

/** Each chart gathers the variables that match, and names them by what the pattern captures. */
const CHARTS = [
  {
    title: "Default probabilities",
    help: "The change in the PD up to each horizon, against the same paths without the shock.",
    pattern: /^pd:?(.*)/s,
    name: (cell) => cell.replace(/^rating=/, "") || "All firms",
    axis: () => numbers("Change, basis points"),
    scale: BASIS_POINTS,
  },
  {
    title: "Portfolio loss",
    help: "The change in the loss up to each horizon: on average, and in the tail.",
    pattern: /^loss_(.*)/,
    name: (part) => (part === "mean" ? "Mean" : `${part.slice(1)}% quantile`),
    axis: ({ currency }) => amounts("Change", currency),
  },
  {
    title: "Macro series",
    help: "How each series moves. A line that returns to zero slowly is a lasting shock.",
    pattern: /^macro:(.*)/s,
    name: seriesName,
    axis: () => numbers("Change, standardised units"),
  },
  {
    title: "Loss given default",
    help: "How the share lost in a default moves. If it rises with the PDs, the two compound.",
    pattern: /^(lgd)$/,
    name: () => "LGD",
    axis: () => numbers("Change, percentage points"),
    scale: 100,
  },
];

export async function impulses(context) {
  if (!factorsOf(context.model.spec).length) return [heading(TITLE, LEAD), noFactors()];
  const show = (runs) => (runs.length ? responses(runs, context.model) : nothingYet());
  return Promise.all([latestRuns("impulse-response", context, show), starting(context)]);
}

const nothingYet = () => [
  heading(TITLE, LEAD),
  nothing("None computed for this model yet", "Compute them below."),
];

function responses(runs, model) {
  const job = chosen(
    "run",
    runs.map((run) => run.job),
  );
  const run = runs.find((each) => each.job === job);
  const calendar = calendarOf(model.last_period);
  const shocks = shocksOf(run);
  const factor = chosen(
    "factor",
    shocks.map((shock) => shock.factor),
  );
  const shock = shocks.find((each) => each.factor === factor);
  const size = `${figure(run.size)} standard deviation${Math.abs(run.size) === 1 ? "" : "s"}`;
  const opposite =
    shock.way < 0
      ? " This shock is a favourable one: for the adverse one, compute it with the opposite sign."
      : "";
  const lead = `One shock of ${size}, and what it does in the periods after it. The shading is the simulation's error.${opposite}`;
  const rows = run.rows.filter((row) => row.factor === factor);
  const controls = [
    picker(
      "Shock to",
      "factor",
      shocks.map(({ factor: name, way }) => [name, name + (WAYS[way] ?? "")]),
      factor,
    ),
    picker(
      "Run",
      "run",
      runs.map((each) => [each.job, runName(each, count(each.paths, "path"))]),
      job,
    ),
  ];
  return [
    heading(conclusion(shock, calendar), lead, controls),
    warnings([...outdated([run], model), ...run.warnings]),
    h(
      ".columns",
      CHARTS.map((kind) => responseCard(kind, rows, run, calendar.unit)),
    ),
  ];
}

/** Each factor with the `way` that it moves the `pd` by the last horizon, the most adverse first.
 * A factor's sign is arbitrary, so a positive shock may well be good news. */
function shocksOf({ rows }) {
  const shock = ([factor, own]) => {
    const pd = own.findLast((row) => row.variable === "pd");
    const way = pd && Math.abs(pd.response) > 2 * pd.response_se ? Math.sign(pd.response) : 0;
    return { factor, pd, way };
  };
  return [...Map.groupBy(rows, (row) => row.factor)]
    .map(shock)
    .sort((a, b) => b.pd?.response - a.pd?.response);
}

function conclusion({ factor, pd, way }, calendar) {
  if (!pd) return `What a shock to ${factor} does`;
  const what = ` the PD over ${span(pd.horizon, calendar)}`;
  if (!way) return `A shock to ${factor} does not clearly move${what}`;
  const verb = way > 0 ? emphasis("raises", "bad") : emphasis("lowers", "good");
  return [
    `A shock to ${factor} `,
    verb,
    `${what} from ${percent(pd.baseline)} to ${percent(pd.baseline + pd.response)}`,
  ];
}

function responseCard({ title, help, pattern, name, axis, scale = 1 }, all, run, unit) {
  const rows = all.filter((row) => pattern.test(row.variable));
  if (!rows.length) return null;
  const series = [...Map.groupBy(rows, (row) => name(row.variable.match(pattern)[1]))];
  const traces = series.flatMap(([label, own], tone) => {
    const x = own.map((row) => row.horizon);
    const at = (z) =>
      own.map((row) =>
        row.response === null ? null : scale * (row.response + z * row.response_se),
      );
    return [...band(x, at(-2), at(2), tone), line(label, x, at(0), tone)];
  });
  const x = steps(`Horizon, ${unit}s`, rows.at(-1).horizon);
  return card(
    { title, help },
    series.length > 1 && legend(series.map(([label], tone) => [label, colour(tone)])),
    chart(title, traces, { x, y: { ...axis(run), rangemode: "tozero" } }),
    figures(rows),
  );
}

async function starting(context) {
  const { unit, perYear } = calendarOf(context.model.last_period);
  const portfolio = await portfolioFields(context, { optional: true });
  const horizon = input("horizon", {
    type: "number",
    min: 1,
    required: true,
    value: Math.max(4 * perYear, 10),
  });
  const size = input("size", { type: "number", step: "any", required: true, value: 1 });
  const submit = async ({ wait }) => {
    const request = {
      horizon: horizon.valueAsNumber,
      size: size.valueAsNumber,
      portfolio: await portfolio.id(),
    };
    const job = await post(route(["models", context.model.id, "impulse-responses"]), request);
    await wait(job, "Simulating");
    if (size.isConnected) go("impulses", { run: job.id });
  };
  return card(
    { title: "Compute responses", help: "Each factor is shocked in turn, starting from today." },
    form(
      submit,
      h(
        ".fields",
        portfolio.elements,
        field(`Horizon, in ${unit}s`, horizon),
        field("Shock, in standard deviations", size),
      ),
      h("p", submitButton("Compute")),
    ),
  );
}
