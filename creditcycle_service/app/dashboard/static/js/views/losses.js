// Loss distributions, baseline beside stress.

import { route } from "../api.js";
import { calendarOf, count, exactly, fixed, money, percent, whole } from "../format.js";
import { chosen } from "../place.js";
import { badge, card, downloader, empty, figures, heading, tile, warnings } from "../ui/cards.js";
import { amounts, chart, colour, legend, plain, shares } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { latestRuns, outdated, runName } from "./runs.js";
import { simulating } from "./simulating.js";

const MEASURES = [
  ["mean", "Expected loss"],
  ["value_at_risk", "Value at risk"],
  ["expected_shortfall", "Expected shortfall"],
];
const MOST_BINS = 100;

const isStress = (run) => Boolean(run.start || run.scenario);
const roleOf = (run) => (isStress(run) ? "Stress" : "Baseline");

export async function losses(context) {
  const show = (runs) => (runs.length ? comparison(runs, context.model) : nothingYet());
  return Promise.all([latestRuns("loss-simulation", context, show), simulating(context)]);
}

function nothingYet() {
  const text = "Run one below to see the distribution of a portfolio's losses, today and under stress.";
  return [heading("Losses", "What a portfolio may lose."), h(".card", empty("No simulation of this model yet", text))];
}

/** The chosen run and its partner: by default the newest of the other role on the same portfolio. */
function pairAmong(runs) {
  const byJob = (job) => runs.find((run) => run.job === job);
  const run = byJob(chosen("run", runs.map(({ job }) => job)));
  const others = runs.filter((other) => other !== run && other.rows.some((row) => run.rows.some((own) => isAlike(own, row))));
  const partner = others.find(
    (other) => isStress(other) !== isStress(run) && other.exposure === run.exposure && other.portfolio === run.portfolio,
  );
  const beside = byJob(chosen("beside", ["none", ...others.map(({ job }) => job)], partner?.job ?? "none"));
  return { run, beside, others };
}

const isAlike = (a, b) => a.horizon === b.horizon && a.level === b.level;

function comparison(runs, model) {
  const { run, beside, others } = pairAmong(runs);
  const pair = [run, beside].filter(Boolean).sort((a, b) => isStress(a) - isStress(b));
  const { unit, perYear } = calendarOf(model.last_period);
  const common = run.rows.filter((row) => pair.every((each) => each.rows.some((other) => isAlike(row, other))));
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
    picker("Horizon", "horizon", horizons.map((n) => [n, count(n, unit)]), horizon),
    picker("Level", "level", levels.map((p) => [p, exactly(p)]), level),
  ];
  const unlike = beside && beside.exposure !== run.exposure ? [{ message: "The two runs are of different portfolios." }] : [];
  return [
    heading(`Losses over ${count(horizon, unit)}`, lead, controls),
    warnings([...outdated(pair, model), ...unlike, ...pair.flatMap((each) => each.warnings)]),
    h(".tiles", MEASURES.map(([key, title]) => measure(key, key === "mean" ? title : `${title}, ${exactly(level)}`, sides))),
    card(
      {
        title: "Loss distribution",
        help: `Each step shows how often the loss fell there. Only ${exactly(1 - level)} of paths lose more than the value at risk (VaR), and their mean loss is the expected shortfall (ES).`,
        controls: [
          picker("Simulation", "run", options(runs), run.job),
          picker("Beside", "beside", [["none", "Nothing"], ...options(others)], beside?.job ?? "none"),
        ],
      },
      legend(sides.map(({ name, tone }) => [name, colour(tone, 0.55), "area"])),
      distribution(sides),
      figures(sides.flatMap(({ name, run: { rows } }) => rows.map((row) => ({ run: name, ...row })))),
    ),
    h(".columns", sides.map((side) => contributions(side, unit))),
  ];
}

function measure(key, title, [first, second]) {
  const ratio = second && first.row[key] > 0 && second.row[key] / first.row[key];
  const line = ({ name, row, run }) =>
    h("p.small.muted", `${name}: ${money(row[key])} ± ${money(row[`${key}_se`])}, or ${percent(row[key] / run.exposure)} of exposure`);
  const text = [first, second].filter(Boolean).map(({ row }) => money(row[key])).join(" → ");
  return tile(title, { text, badge: ratio && badge(`× ${fixed(ratio)}`, ratio > 1 ? "bad" : "good") }, line(first), second && line(second));
}

function distribution(sides) {
  const right = 1.2 * Math.max(...sides.map(({ row }) => row.expected_shortfall ?? row.value_at_risk)) || 1;
  const decade = 10 ** Math.floor(Math.log10(right / MOST_BINS));
  const width = decade * [1, 2, 5, 10].find((k) => k * decade * MOST_BINS >= right);
  const traces = sides.map(({ name, tone, histogram }) => ({
    ...outline(histogram, width),
    name: plain(name),
    mode: "lines",
    line: { color: colour(tone), width: 1.5, shape: "hvh" },
    fill: "tozeroy",
    fillcolor: colour(tone, 0.22),
  }));
  const marks = sides.flatMap(({ row, tone }, k) => [
    { x: row.value_at_risk, text: `VaR<br>${money(row.value_at_risk)}`, tone, dash: "solid", side: "right", top: 0.99 - 0.2 * k },
    { x: row.expected_shortfall, text: `ES<br>${money(row.expected_shortfall)}`, tone, dash: "dot", side: "left", top: 0.99 - 0.2 * k },
  ]).filter(({ x }) => x !== null);
  const shapes = marks.map(({ x, tone, dash, top }) => (
    { type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: top, line: { color: colour(tone), width: 1.5, dash } }
  ));
  const annotations = marks.map(({ x, text, tone, side, top }) => (
    { x, y: top, yref: "paper", xanchor: side, yanchor: "top", xshift: side === "left" ? 3 : -3, align: side, text, showarrow: false, bgcolor: colour("surface", 0.75), font: { color: colour(tone), weight: 600 } }
  ));
  return chart("Loss distribution, with value at risk and expected shortfall", traces, {
    x: amounts("Loss, in the portfolio's currency", { range: [0, right] }),
    y: shares(`Share of paths per ${money(width)} of loss`),
    height: 340,
    shapes,
    annotations,
  });
}

/** Bins merged to about `width`, and scaled to exactly that, so that two runs' heights compare. */
function outline({ edges, counts }, width) {
  const total = counts.reduce((sum, n) => sum + n, 0);
  const points = { x: [], y: [] };
  let [from, paths] = [edges[0], 0];
  counts.forEach((n, k) => {
    paths += n;
    const span = edges[k + 1] - from;
    if (span < 0.75 * width && k < counts.length - 1) return;
    points.x.push(from + span / 2);
    points.y.push(((paths / total) * width) / (span || width));
    [from, paths] = [edges[k + 1], 0];
  });
  return { x: [edges[0], ...points.x, edges.at(-1)], y: [points.y[0], ...points.y, points.y.at(-1)] };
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
  const draws = downloader(`Download the ${whole(run.paths)} draws`, route(["jobs", run.job, "files", "draws.csv"]), "draws.csv");
  return card({ title: `${name}: where the tail comes from`, help }, table(`Contributions to ${name}`, columns, segments), h("p", draws));
}
