// A backtest's result, which Jobs opens: the scores, and each forecast beside its outcome.

import { get } from "../api.js";
import { count, exactly, fixed, percent } from "../format.js";
import { chosen, linkTo } from "../place.js";
import { card, downloader, figures, heading, warnings } from "../ui/cards.js";
import { band, chart, colour, legend, line, numbers, shares, timeline } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";

const groupOf = ({ by, group }) => (by === "all" ? "All firms" : `${by}: ${group}`);

export async function backtest(job) {
  const result = await get(job.result_url);
  const { origins, forecasts } = result;
  const [specs, groups] = [(row) => row.model, groupOf].map((of) => [...new Set(forecasts.map(of))]);
  const [spec, group] = [chosen("spec", specs), chosen("group", groups)];
  const rows = forecasts.filter((row) => row.model === spec && groupOf(row) === group);
  return [
    heading(
      "Backtest",
      `${count(origins.length, "origin")}, ${origins[0]} to ${origins.at(-1)}. Each forecast used only the data known then${result.conditional ? ", and the macro series that followed" : ""}.`,
      picker("Forecasts of", "spec", specs, spec),
      picker("Group", "group", groups, group),
      downloader("Download", job.result_url, "backtest.csv", "text/csv"),
    ),
    warnings(result.warnings),
    scores(result),
    rows.length > 0 && h(".columns", outcomes(rows, result.level), transforms(rows)),
    h("p", h("a.link", { href: linkTo("jobs", { run: null }) }, "All jobs")),
  ];
}

function scores({ rows, benchmark, level }) {
  const columns = [
    { key: "model" },
    { key: "mae", title: "Mean's error", format: percent },
    { key: "median_mae", title: "Median's error", format: percent },
    { key: "crps", title: "CRPS", format: percent },
    { key: "relative_crps", title: `CRPS over ${benchmark}'s`, format: fixed },
    { key: "coverage", format: percent },
  ];
  const help = `For the default rate of all firms. Lower errors are better, and the CRPS is the error of the whole distribution. Coverage should be near ${exactly(level)}.`;
  return card({ title: "Scores", help }, table("Scores", columns, rows));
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
  );
}
