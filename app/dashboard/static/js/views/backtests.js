// Backtests: whether a model would have forecast the past, and starting one.

import { get, post, route } from "../api.js";
import {
  basisPoints,
  calendarOf,
  count,
  exactly,
  fixed,
  label,
  moment,
  nameOf,
  percent,
  span,
} from "../format.js";
import { chosen, go } from "../place.js";
import {
  card,
  downloader,
  emphasis,
  figures,
  heading,
  nothing,
  tile,
  warnings,
} from "../ui/cards.js";
import { band, chart, colour, legend, line, numbers, shares, timeline } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { field, form, input, picker, select, submitButton } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { isChoice } from "./makeup.js";
import { latestRuns } from "./runs.js";

const RULES = { last_rate: "repeating the last rate", long_run_mean: "the long-run mean" };
const SIGNIFICANT = 0.05;
const USUAL_ORIGINS = 10;

const groupOf = ({ by, group }) => (by === "all" ? "All firms" : `${by}: ${group}`);
const specName = (name) => RULES[name] ?? (name === "auto" ? "recommended" : label(name));
const capital = (text) => text[0].toUpperCase() + text.slice(1);

/** A backtest belongs to a panel and to no model, so this lists the workspace's. */
export async function backtests({ signal, listed }) {
  const [model, revisions, { rows: panels }] = await Promise.all([
    listed && get(route(["models", listed.id])),
    listed && get(route(["models", listed.id, "revisions"], { limit: 1000 })),
    get(route("panels", { limit: 1000 })),
  ]);
  const isOwn = (run) => revisions?.rows.some(({ panel }) => panel === run.panel);
  const dataOf = (run) =>
    isOwn(run)
      ? nameOf(model)
      : nameOf(panels.find(({ id }) => id === run.panel) ?? { id: run.panel });
  const show = (runs) => {
    // Another panel's backtest says nothing about this model, so it opens only when it is chosen.
    const job = chosen(
      "run",
      runs.map((run) => run.job),
      (model ? runs.find(isOwn) : runs[0])?.job ?? "",
    );
    const options = runs.map((run) => [run.job, `${dataOf(run)}, ${moment(run.finished)}`]);
    const choice = picker(
      "Backtest",
      "run",
      job ? options : [["", "Of other data"], ...options],
      job,
    );
    const run = runs.find((each) => each.job === job);
    if (run) return findings(run, dataOf(run), choice);
    return [
      heading("Backtests", "Would the model have forecast the past?", choice),
      model
        ? nothing("No recent backtest on this model's data", "Start one below.")
        : nothing("No backtests yet", "Fit a model, and start one here."),
    ];
  };
  return Promise.all([latestRuns("backtest", { signal }, show), model && starting(model)]);
}

function findings(result, data, choice) {
  const { origins, forecasts, horizon } = result;
  const specs = result.rows.map((row) => row.model);
  const groups = [...new Set(forecasts.map(groupOf))];
  const [spec, group] = [chosen("spec", specs), chosen("group", groups)];
  const rows = forecasts.filter((row) => row.model === spec && groupOf(row) === group);
  const score = [...result.rows.map((row) => ({ ...row, by: "all" })), ...result.by_group].find(
    (row) => row.model === spec && groupOf(row) === group,
  );
  const known = result.conditional
    ? "the data known then, and the macro series that followed"
    : "only the data known then";
  const lead = `${group}, on the data of ${data}: ${count(origins.length, "forecast")} of the default rate over ${span(horizon, calendarOf(origins[0]))}, made from ${origins[0]} to ${origins.at(-1)} with ${known}.`;
  return [
    heading(
      conclusion(spec, score, result.benchmark),
      lead,
      choice,
      picker(
        "Forecasts of",
        "spec",
        specs.map((name) => [name, capital(specName(name))]),
        spec,
      ),
      picker("Group", "group", groups, group),
    ),
    score && tiles(score, rows, result),
    warnings(result.warnings),
    rows.length > 0 && h(".columns", outcomes(rows, result.level), transforms(rows)),
    scores(result),
  ];
}

/** By the mean's absolute error, which is what the test is of. */
function conclusion(spec, score, benchmark) {
  const [name, rival] = [capital(specName(spec)), specName(benchmark)];
  if (spec === benchmark) return `${name} is the benchmark`;
  if (score?.relative_mae == null) return `${name} cannot be compared with ${rival}`;
  const { relative_mae: ratio, dm_p_value: p } = score;
  const isSure = p !== null && p < SIGNIFICANT;
  const gap = Math.round(100 * Math.abs(1 - ratio));
  if (!gap) return `${name}: errors as large as those of ${rival}`;
  const size =
    ratio > 2
      ? `${fixed(ratio, 1)} times as large as`
      : `${gap}% ${ratio < 1 ? "smaller" : "larger"} than`;
  const tone = ratio > 1 ? "bad" : isSure ? "good" : "neutral";
  return [
    `${name}: errors `,
    emphasis(size, tone),
    ` those of ${rival}`,
    !isSure && ", which may be chance",
  ];
}

function tiles(score, rows, { level }) {
  const judged = rows.filter((row) => row.covered !== null);
  const held = judged.filter((row) => row.covered).length;
  const above = judged.filter((row) => !row.covered && row.realised > row.upper).length;
  const points = (error) => (error == null ? "–" : basisPoints(score.mae)(error));
  const one = (title, text, meaning, more) =>
    tile(title, { text }, h("p.small", meaning), more && h("p.small.muted", more));
  return h(
    ".tiles",
    one(
      "Average error",
      points(score.mae),
      "of the mean forecast; 100 bp are 1%",
      `${points(score.median_mae)} for the median`,
    ),
    one(
      `Inside the ${exactly(level)} band`,
      `${held} of ${judged.length}`,
      "outcomes",
      `${above} above it, and ${judged.length - held - above} below`,
    ),
    score.dm_p_value !== null &&
      one(
        "Against the benchmark",
        `p = ${fixed(score.dm_p_value, score.dm_p_value < 0.01 ? 4 : 2)}`,
        `the difference ${score.dm_p_value < SIGNIFICANT ? "is unlikely to" : "may well"} be chance`,
        "Diebold-Mariano test",
      ),
  );
}

function scores({ job, rows, level }) {
  const columns = [
    { title: "Model", show: (row) => capital(specName(row.model)) },
    { key: "mae", title: "Mean's error", format: percent },
    { key: "median_mae", title: "Median's error", format: percent },
    { key: "crps", title: "CRPS", format: percent },
    { key: "relative_crps", title: "CRPS over the benchmark's", format: fixed },
    { key: "coverage", format: percent },
  ];
  const help = `For the default rate of all firms. Lower errors are better, and the CRPS is the error of the whole distribution. Coverage should be near ${exactly(level)}.`;
  const download = downloader(
    "Download as CSV",
    route(["backtests", job]),
    "backtest.csv",
    "text/csv",
  );
  return card({ title: "Scores", help }, table("Scores", columns, rows), h("p", download));
}

const byOrigin = (rows) => timeline(rows.map((row) => ({ period: row.origin })));

function outcomes(rows, level) {
  const { x, axis } = byOrigin(rows);
  const of = (key) => rows.map((row) => row[key]);
  const traces = [
    band(x, of("lower"), of("upper")),
    line("Median", x, of("median")),
    line("Outcome", x, of("realised"), "ink", { dash: "dot" }),
  ];
  return card(
    { title: "Forecasts and outcomes", help: "Each stands at the origin of its forecast." },
    legend([
      ["Median", colour(0)],
      [`${exactly(level)} band`, colour(0, 0.15), "area"],
      ["Outcome", colour("ink")],
    ]),
    chart("Forecasts and outcomes", traces, { x: axis, y: shares("Default rate") }),
    figures(rows),
  );
}

function transforms(rows) {
  const { x, axis } = byOrigin(rows);
  const points = { name: "PIT", x, y: rows.map((row) => row.pit), mode: "markers" };
  const help =
    "The forecast's chance of less than the outcome (PIT). The points should spread evenly; one near 1 is a bad surprise.";
  return card(
    { title: "Where outcomes fell", help },
    chart("Probability integral transforms", [{ ...points, marker: { color: colour(0) } }], {
      x: axis,
      y: numbers("Quantile of the forecast", { range: [-0.03, 1.03] }),
    }),
    figures(rows, { keys: ["origin", "pit"] }),
  );
}

async function starting(model) {
  const { unit, perYear } = calendarOf(model.last_period);
  const { report } = await get(route(["panels", model.panel]));
  const { first_period: first, last_period: last } =
    report.tables.find(({ table }) => table === model.spec.pd_from) ?? {};
  if (!last) return null;
  const [firstYear, lastYear] = [first, last < model.last_period ? last : model.last_period].map(
    (period) => Number(period.slice(0, 4)),
  );
  const year = Math.max(lastYear - USUAL_ORIGINS, Math.ceil((firstYear + lastYear) / 2));
  const from = input("origins-from", {
    required: true,
    value: year + { year: "", quarter: "-Q4", month: "-12" }[unit],
  });
  const horizon = input("horizon", { type: "number", min: 1, required: true, value: perYear });
  // What the preset chose, it chose from the whole sample, so its explicit spec would look ahead.
  const isRecommended = model.warnings.some(isChoice);
  const benchmark = select(
    "benchmark",
    Object.entries(RULES).map(([name, text]) => [name, capital(text)]),
  );

  const submit = async ({ wait }) => {
    const job = await post(route("backtests"), {
      panel: model.panel,
      specs: isRecommended ? { recommended: { preset: "auto" } } : { "this spec": model.spec },
      origins: { from: from.value.trim() },
      horizon: horizon.valueAsNumber,
      benchmark: benchmark.value,
    });
    await wait(job, "Refitting at each origin");
    if (!from.isConnected) return;
    go("backtests", { run: job.id, spec: null, group: null });
    scrollTo(0, 0);
  };
  const help = isRecommended
    ? "Once a year, the recommended model is chosen and fitted afresh on this model's data as they were then. It learns the macro series' signs itself."
    : "Once a year, this model's spec is fitted afresh to its data as they were then. What the spec fixes, such as anchors, is kept.";
  return card(
    { title: "Start a backtest", help },
    form(
      submit,
      h(
        ".fields",
        field("First forecast from", from),
        field(`Horizon, in ${unit}s`, horizon),
        field("Benchmark", benchmark),
      ),
      h("p", submitButton("Backtest")),
    ),
  );
}
