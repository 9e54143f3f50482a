// Loss distributions, baseline beside stress.

import { route } from "../api.js";
import { calendarOf, count, exactly, fixed, money, percent, whole } from "../format.js";
import { chosen } from "../place.js";
import { badge, card, downloader, empty, figures, heading, tile, warnings } from "../ui/cards.js";
import { colour, legend } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { distribution } from "./loss-chart.js";
import { latestRuns, outdated, runName } from "./runs.js";
import { simulating } from "./simulating.js";

const MEASURES = [
  ["mean", "Expected loss"],
  ["value_at_risk", "Value at risk"],
  ["expected_shortfall", "Expected shortfall"],
];

const isStress = (run) => Boolean(run.start || run.scenario);
const roleOf = (run) => (isStress(run) ? "Stress" : "Baseline");

export async function losses(context) {
  const show = (runs) => (runs.length ? comparison(runs, context.model) : nothingYet());
  return Promise.all([latestRuns("loss-simulation", context, show), simulating(context)]);
}

function nothingYet() {
  const text =
    "Run one below to see the distribution of a portfolio's losses, today and under stress.";
  return [
    heading("Losses", "What a portfolio may lose."),
    h(".card", empty("No simulation of this model yet", text)),
  ];
}

/** The chosen run and its partner: by default the newest of the other role, on the same portfolio and data. */
function pairAmong(runs) {
  const byJob = (job) => runs.find((run) => run.job === job);
  const run = byJob(
    chosen(
      "run",
      runs.map(({ job }) => job),
    ),
  );
  const others = runs.filter(
    (other) => other !== run && other.rows.some((row) => run.rows.some((own) => isAlike(own, row))),
  );
  const alike = others.filter(
    (other) =>
      other.portfolio === run.portfolio &&
      other.exposure === run.exposure &&
      other.revision === run.revision,
  );
  // A supervisor's baseline is a scenario too.
  const partner = alike.find((other) => isStress(other) !== isStress(run)) ?? alike.find(isStress);
  const beside = byJob(
    chosen("beside", ["none", ...others.map(({ job }) => job)], partner?.job ?? "none"),
  );
  return { run, beside, others };
}

const isAlike = (a, b) => a.horizon === b.horizon && a.level === b.level;

function comparison(runs, model) {
  const { run, beside, others } = pairAmong(runs);
  const common = run.rows.filter((row) =>
    (beside ?? run).rows.some((other) => isAlike(row, other)),
  );
  const meanOf = ({ rows }) => rows.find((row) => common.some((each) => isAlike(each, row))).mean;
  const pair = [run, beside]
    .filter(Boolean)
    .sort((a, b) => isStress(a) - isStress(b) || meanOf(a) - meanOf(b));
  const { unit, perYear } = calendarOf(model.last_period);
  const pick = (key, usual) => {
    const values = [...new Set(common.map((row) => row[key]))];
    return [values, chosen(key, values, values.includes(usual) ? usual : values.at(-1))];
  };
  const [[horizons, horizon], [levels, level]] = [pick("horizon", perYear), pick("level", 0.99)];
  const sides = pair.map((each, k) => ({
    run: each,
    name: each.name ?? roleOf(each),
    tone: pair.length > 1 ? k : Number(isStress(each)),
    row: each.rows.find((row) => isAlike(row, { horizon, level })),
    histogram: each.histograms.find((histogram) => histogram.horizon === horizon),
  }));

  const options = (list) => list.map((each) => [each.job, runName(each, roleOf(each))]);
  const lead = `${count(run.obligors, "obligor")} with an exposure of ${money(run.exposure)}, over ${count(run.paths, "simulated path")}.`;
  const controls = [
    picker(
      "Horizon",
      "horizon",
      horizons.map((n) => [n, count(n, unit)]),
      horizon,
    ),
    picker(
      "Level",
      "level",
      levels.map((p) => [p, exactly(p)]),
      level,
    ),
  ];
  const unlike =
    beside && beside.exposure !== run.exposure
      ? [{ message: "The two runs are of different portfolios." }]
      : [];
  return [
    heading(`Losses over ${count(horizon, unit)}`, lead, controls),
    warnings([...outdated(pair, model), ...unlike, ...pair.flatMap((each) => each.warnings)]),
    h(
      ".tiles.wide",
      MEASURES.map(([key, title]) =>
        measure(key, key === "mean" ? title : `${title}, ${exactly(level)}`, sides),
      ),
    ),
    card(
      {
        title: "Loss distribution",
        help: `Each step shows how often the loss fell there. Only ${exactly(1 - level)} of paths lose more than the value at risk (VaR), and their mean loss is the expected shortfall (ES).`,
        controls: [
          picker("Simulation", "run", options(runs), run.job),
          picker(
            "Beside",
            "beside",
            [["none", "Nothing"], ...options(others)],
            beside?.job ?? "none",
          ),
        ],
      },
      legend(sides.map(({ name, tone }) => [name, colour(tone, 0.55), "area"])),
      distribution(sides),
      figures(
        sides.flatMap(({ name, run: { rows } }) => rows.map((row) => ({ run: name, ...row }))),
      ),
    ),
    h(
      ".columns",
      sides.map((side) => contributions(side, unit)),
    ),
  ];
}

function measure(key, title, [first, second]) {
  const ratio = second && first.row[key] > 0 && second.row[key] / first.row[key];
  const line = ({ name, row, run }) =>
    h(
      "p.small.muted",
      `${name}: ${money(row[key])} ± ${money(row[`${key}_se`])}, ${percent(row[key] / run.exposure)} of exposure`,
    );
  const text = [first, second]
    .filter(Boolean)
    .map(({ row }) => money(row[key]))
    .join(" → ");
  return tile(
    title,
    { text, badge: ratio && badge(`× ${fixed(ratio)}`, ratio > 1 ? "bad" : "good") },
    line(first),
    second && line(second),
  );
}

function contributions({ name, run }, unit) {
  if (!run.contributions) return null;
  const { horizon, level, segments } = run.contributions;
  const total = segments.reduce((sum, row) => sum + row.expected_shortfall, 0);
  const columns = [
    { title: "Segment", show: (row) => row.segment ?? "No segment" },
    { key: "exposure", format: money },
    { key: "expected_shortfall", title: "Shortfall", format: money },
    { title: "Share", show: (row) => row.expected_shortfall / (total || 1), format: percent },
  ];
  const help = `Each segment's part of the ${exactly(level)} expected shortfall over ${count(horizon, unit)}, in the portfolio's currency.`;
  const draws = downloader(
    `Download the ${whole(run.paths)} draws`,
    route(["jobs", run.job, "files", "draws.csv"]),
    "draws.csv",
  );
  return card(
    { title: `${name}: where the tail comes from`, help },
    table(`Contributions to ${name}`, columns, segments),
    h("p", draws),
  );
}
