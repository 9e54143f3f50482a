// Loss distributions, baseline beside stress.

import { route } from "../api.js";
import { calendarOf, count, exactly, label, moneyIn, percent, span, whole } from "../format.js";
import { chosen } from "../place.js";
import { card, downloader, figures, heading, nothing, tile, warnings } from "../ui/cards.js";
import { colour, legend } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { distribution } from "./loss-chart.js";
import { contrast } from "./outlook.js";
import { amountsNote, latestRuns, lossTabs, outdated, runName } from "./runs.js";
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
  return Promise.all([
    lossTabs("losses"),
    latestRuns("loss-simulation", context, show),
    simulating(context),
  ]);
}

function nothingYet() {
  const text =
    "Run one below to see the distribution of a portfolio's losses, today and under stress.";
  return [
    heading("Losses", "What a portfolio may lose."),
    nothing("No simulation of this model yet", text),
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
    (other) =>
      other !== run &&
      other.currency === run.currency &&
      other.rows.some((row) => run.rows.some((own) => isAlike(own, row))),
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
  const last = common.reduce((a, b) => (b.horizon > a.horizon ? b : a));
  const lastOf = ({ rows }) => rows.find((row) => isAlike(row, last));
  const pair = [run, beside]
    .filter(Boolean)
    .sort((a, b) => isStress(a) - isStress(b) || lastOf(a).mean - lastOf(b).mean);
  const calendar = calendarOf(model.last_period);
  const pick = (key, usual) => {
    const values = [...new Set(common.map((row) => row[key]))];
    return [values, chosen(key, values, values.includes(usual) ? usual : values.at(-1))];
  };
  // A stress takes time to act, and at a short horizon may not have begun to.
  const [horizons, horizon] = pick(
    "horizon",
    pair.some(isStress) ? last.horizon : calendar.perYear,
  );
  const [levels, level] = pick("level", run.method === "tail" ? run.contributions?.level : 0.99);
  const sides = pair.map((each, k) => ({
    run: each,
    name: label(each.name) ?? roleOf(each),
    money: moneyIn(each.currency),
    tone: pair.length > 1 ? k : Number(isStress(each)),
    row: each.rows.find((row) => isAlike(row, { horizon, level })),
    histogram: each.histograms.find((histogram) => histogram.horizon === horizon),
  }));

  const options = (list) => list.map((each) => [each.job, runName(each, roleOf(each))]);
  const lead = `${count(run.obligors, "obligor")} with an exposure of ${moneyIn(run.currency)(run.exposure)}, over ${count(run.paths, "simulated path")}${run.method === "tail" ? ", aimed at the tail" : ""}. ${amountsNote(run)}`;
  const controls = [
    picker(
      "Horizon",
      "horizon",
      horizons.map((n) => [n, span(n, calendar)]),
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
  const [soon, eventually] = beside
    ? [sides.map(({ row }) => row), pair.map(lastOf)].map((rows) => compare("mean", ...rows))
    : [];
  const isEarly =
    beside && horizon < last.horizon && eventually.direction > 0 && soon.direction <= 0;
  return [
    heading(conclusion(sides, span(horizon, calendar)), lead, controls),
    isEarly &&
      h(
        "p.notice.caution",
        `The stress has not reached the losses yet at this horizon. Over ${span(last.horizon, calendar)} it raises the expected loss to ${sides[1].money(lastOf(pair[1]).mean)}.`,
      ),
    h(
      ".tiles.wide",
      MEASURES.map(([key, title]) =>
        measure(key, key === "mean" ? title : `${title}, ${exactly(level)}`, sides),
      ),
    ),
    warnings([...outdated(pair, model), ...unlike, ...pair.flatMap((each) => each.warnings)]),
    card(
      {
        title: "Loss distribution",
        help: `Each step shows the chance of a loss of that size. The chance of losing more than the value at risk (VaR) is ${exactly(1 - level)}, and the mean of those losses is the expected shortfall (ES).`,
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
      sides.map((side) => contributions(side, calendar)),
    ),
  ];
}

const compare = (key, ...rows) =>
  contrast(...rows.map((row) => ({ value: row[key], se: row[`${key}_se`] })));

function conclusion([first, second], over) {
  const loss = ({ money, row }) => money(row.mean);
  if (!second) {
    const { money, row, run, name } = first;
    const tail =
      row.value_at_risk === null
        ? ""
        : `, with a ${exactly(1 - row.level)} chance of more than ${money(row.value_at_risk)}`;
    return `${isStress(run) ? `${name}: the` : "The"} expected loss over ${over} is ${loss(first)}${tail}`;
  }
  const outcome = compare("mean", first.row, second.row).inWords(second.money);
  return [`${second.name}: the expected loss over ${over} `, outcome];
}

function measure(key, title, [first, second]) {
  const isComparable = second && first.row[key] !== null && second.row[key] !== null;
  const line = ({ name, row, run, money }) =>
    h(
      "p.small.muted",
      `${name}: ${money(row[key])} ± ${money(row[`${key}_se`])}, ${percent(row[key] === null ? null : row[key] / run.exposure)} of exposure`,
    );
  const text = [first, second]
    .filter(Boolean)
    .map(({ row, money }) => money(row[key]))
    .join(" → ");
  return tile(
    title,
    { text, badge: isComparable && compare(key, first.row, second.row).badge },
    line(first),
    second && line(second),
  );
}

function contributions({ name, run, money }, calendar) {
  if (!run.contributions) return null;
  const { horizon, level, segments } = run.contributions;
  const total = segments.reduce((sum, row) => sum + row.expected_shortfall, 0);
  const columns = [
    { title: "Segment", show: (row) => row.segment ?? "No segment" },
    { key: "exposure", format: money },
    { key: "expected_shortfall", title: "Shortfall", format: money },
    { title: "Share", show: (row) => row.expected_shortfall / (total || 1), format: percent },
  ];
  const help = `Each segment's part of the ${exactly(level)} expected shortfall over ${span(horizon, calendar)}.`;
  const draws = downloader(
    `Download the ${whole(run.paths)} ${run.method === "tail" ? "weighted " : ""}draws`,
    route(["jobs", run.job, "files", "draws.csv"]),
    "draws.csv",
  );
  return card(
    { title: `${name}: where the tail comes from`, help },
    table(`Contributions to ${name}`, columns, segments),
    h("p", draws),
  );
}
