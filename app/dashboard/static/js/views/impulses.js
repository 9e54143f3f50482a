// Impulse responses: what a shock to one factor does to macro series, PDs, LGD and losses.

import { post, route } from "../api.js";
import { calendarOf, count, figure } from "../format.js";
import { chosen, go } from "../place.js";
import { card, empty, figures, heading, warnings } from "../ui/cards.js";
import { amounts, band, chart, colour, legend, line, numbers, steps } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { field, form, input, picker, submitButton } from "../ui/forms.js";
import { factorsOf, noFactors } from "./factors.js";
import { latestRuns, outdated, portfolioFields, runName } from "./runs.js";

const TITLE = "Impulse responses";
const LEAD = "What one shock to a factor does in the periods after it.";
const BASIS_POINTS = 10_000;

/** Each chart gathers the variables that match, and names them by what the pattern captures. */
const CHARTS = [
  {
    title: "Default probabilities",
    help: "How far the PD up to each horizon lies above that of the same paths without the shock.",
    pattern: /^pd:?(.*)/s,
    name: (cell) => cell.replace(/^rating=/, "") || "All firms",
    axis: numbers("Change, basis points"),
    scale: BASIS_POINTS,
  },
  {
    title: "Portfolio loss",
    help: "The extra loss up to each horizon: on average, and in the tail.",
    pattern: /^loss_(.*)/,
    name: (part) => (part === "mean" ? "Mean" : `${part.slice(1)}% quantile`),
    axis: amounts("Change, portfolio currency"),
  },
  {
    title: "Macro series",
    help: "How each series moves. A line that returns to zero slowly is a lasting shock.",
    pattern: /^macro:(.*)/s,
    axis: numbers("Change, standardised units"),
  },
  {
    title: "Loss given default",
    help: "How the share lost in a default moves. If it rises with the PDs, the two compound.",
    pattern: /^(lgd)$/,
    name: () => "LGD",
    axis: numbers("Change, percentage points"),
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
  h(".card", empty("None computed for this model yet", "Compute them below.")),
];

function responses(runs, model) {
  const job = chosen(
    "run",
    runs.map((run) => run.job),
  );
  const run = runs.find((each) => each.job === job);
  const names = [...new Set(run.rows.map((row) => row.factor))];
  const factor = chosen("factor", names);
  const lead = `What a shock of ${figure(run.size)} standard deviation${run.size === 1 ? "" : "s"} to ${factor} does in the periods after it. The shading is the simulation's error.`;
  const rows = run.rows.filter((row) => row.factor === factor);
  const controls = [
    picker("Shock to", "factor", names, factor),
    picker(
      "Run",
      "run",
      runs.map((each) => [each.job, runName(each, count(each.paths, "path"))]),
      job,
    ),
  ];
  return [
    heading(TITLE, lead, controls),
    warnings([...outdated([run], model), ...run.warnings]),
    h(
      ".columns",
      CHARTS.map((kind) => responseCard(kind, rows, calendarOf(model.last_period).unit)),
    ),
  ];
}

function responseCard({ title, help, pattern, name = String, axis, scale = 1 }, all, unit) {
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
    chart(title, traces, { x, y: { ...axis, rangemode: "tozero" } }),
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
