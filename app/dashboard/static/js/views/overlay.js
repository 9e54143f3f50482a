// A stress laid over the forecast.

import { calendarOf, cellName, count, percent, span } from "../format.js";
import { choose, here } from "../place.js";
import { card, figures } from "../ui/cards.js";
import { band, chart, colour, legend, line, shares } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { field, form, select, submitButton } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { macroPathsCard } from "./macro-paths.js";
import { contrast, meanOf } from "./outlook.js";
import { keptScenarios, startingIn, stressFields } from "./stress.js";

/** Defaults follow the economy with a delay, so a shorter horizon would hide most of a stress. */
const LEAST_YEARS = 3;
const MOST_CELLS = 100;
const WITHOUT = "The model's own outlook";
const PERIOD = /^\d{4}(-Q[1-4]|-(0[1-9]|1[0-2]))?$/;

/** The `stress` that the URL names, if any, and the `field` that changes it. A scenario's file is
 * not in the URL, so `missing` says where this tab does not have it. */
export function chosenStress(model) {
  const [start, named] = ["start", "scenario"].map((name) => here().choices.get(name));
  const all = [...(PERIOD.test(start) ? [startingIn(start)] : []), ...keptScenarios(model)];
  const stress = all.find((each) => (each.start ? named === null : each.name === named));
  const onchange = ({ target }) => {
    const next = all[target.selectedIndex - 1];
    choose(next ? choicesOf(next) : { start: null, scenario: null });
  };
  const options = ["Nothing", ...all.map(({ name }) => name)].map((name, k) => [k, name]);
  const message = `This tab does not have the scenario ${named} for data to ${model.last_period}. Add its file below.`;
  return {
    stress,
    field:
      all.length > 0 &&
      field("Laid over it", select("overlay", options, all.indexOf(stress) + 1, { onchange })),
    missing: named !== null && !stress ? [{ message }] : [],
  };
}

const choicesOf = ({ name, start }) => ({
  start: start?.period ?? null,
  scenario: start ? null : name,
});

export async function overlayForm(context) {
  const fields = await stressFields(context, { usual: "file", optional: false });
  const submit = async () => {
    const stress = await fields.request();
    if (!button.isConnected) return;
    choose(choicesOf(stress));
    scrollTo(0, 0);
  };
  const button = submitButton("Lay it over the forecast");
  const help =
    "A supervisor's file goes in as it was downloaded. It stays in this tab, for losses and provisions too.";
  return card(
    { title: "What if?", help },
    form(submit, h(".fields", fields.elements), h("p", button)),
  );
}

/** The horizon that a stress is judged at: its own end, within bounds. */
export function horizonOf({ scenario = [] }, { last_period: today }, longest) {
  const { perYear } = calendarOf(today);
  const last = scenario.at(-1)?.period ?? today;
  const number = (period) =>
    perYear * period.slice(0, 4) + Number(period.slice(5).replace("Q", ""));
  return Math.min(Math.max(number(last) - number(today), LEAST_YEARS * perYear), longest);
}

const pdOf = (rows) => ({ value: meanOf(rows), se: meanOf(rows, "pd_se") });
const atHorizon = (rows, horizon) => rows.filter((row) => row.horizon === horizon);

/** The headline, and the cards that compare the `stressed` answer with the `plain` one. */
export function overlay({ model, stress, plain, stressed, horizon, x }) {
  const calendar = calendarOf(model.last_period);
  const [before, after] = [plain, stressed].map(({ rows }) => pdOf(atHorizon(rows, horizon)));
  const pd = `the PD over ${span(horizon, calendar)}`;
  const outcome = contrast(before, after).inWords(percent);
  const sides = [
    [WITHOUT, plain.rows],
    [stress.name, stressed.rows],
  ];
  const series = stressed.scenario?.series.map((row) => row.series) ?? [];
  return {
    title: [`${stress.name}: ${pd} `, outcome],
    cards: [
      h(
        ".columns",
        curvesCard(sides, x),
        comparisonCard(plain.rows, stressed.rows, horizon, calendar),
      ),
      macroPathsCard(model, {
        title: "The scenario",
        name: stress.name,
        scenario: stress.scenario,
        series,
      }),
    ],
  };
}

function curvesCard(sides, x) {
  const cells = new Set(sides[0][1].map((row) => cellName(row.cell))).size;
  const traces = sides.flatMap(([name, rows], tone) => {
    const steps = [...Map.groupBy(rows, (row) => row.horizon)];
    const [horizons, of] = [
      steps.map(([horizon]) => horizon),
      (key) => steps.map(([, own]) => meanOf(own, key)),
    ];
    return [
      ...(cells === 1 ? band(horizons, of("pd_lower"), of("pd_upper"), tone) : []),
      line(name, horizons, of("pd"), tone),
    ];
  });
  const help =
    cells === 1
      ? "Each line is a mean, and its band holds the PD in nine of ten possible economies."
      : `The mean of ${count(cells, "cell")}. Select one to see its bands.`;
  return card(
    { title: "PD with and without the stress", help },
    legend(sides.map(([name], tone) => [name, colour(tone)])),
    chart("PD with and without the stress", traces, { x, y: shares("PD"), height: 300 }),
    figures(
      sides.flatMap(([forecast, rows]) => rows.map((row) => ({ forecast, ...row }))),
      {
        keys: [
          "forecast",
          "horizon",
          "period",
          "cell",
          "pd",
          "pd_se",
          "pd_lower",
          "pd_upper",
          "pd_median",
          "lgd",
        ],
      },
    ),
  );
}

function comparisonCard(plain, stressed, horizon, calendar) {
  const pair = (name, test) => ({
    name,
    before: pdOf(plain.filter(test)),
    after: pdOf(stressed.filter(test)),
  });
  const years = [...new Set(plain.map((row) => row.horizon))].filter(
    (n) => n % calendar.perYear === 0 || n === horizon,
  );
  const cells = atHorizon(plain, horizon).map((row) => cellName(row.cell));
  const columns = (title) => [
    { key: "name", title },
    { title: "Without", show: ({ before }) => before.value, format: percent },
    { title: "With", show: ({ after }) => after.value, format: percent },
    { title: "Ratio", number: true, show: ({ before, after }) => contrast(before, after).badge },
  ];
  const byCell = (cell) =>
    pair(cell, (row) => row.horizon === horizon && cellName(row.cell) === cell);
  return card(
    {
      title: "What the stress does to the PD",
      help: "A scenario takes time to act, and a past period's start fades. After either, the model's own outlook takes over.",
    },
    table(
      "PD by horizon under stress",
      columns("Horizon"),
      years.map((n) => pair(span(n, calendar), (row) => row.horizon === n)),
    ),
    cells.length > 1 &&
      table(
        "PD by cell under stress",
        columns(`Over ${span(horizon, calendar)}`),
        cells.slice(0, MOST_CELLS).map(byCell),
      ),
    cells.length > MOST_CELLS &&
      h(
        "p.small.muted",
        `The first ${MOST_CELLS} of ${cells.length} cells. Select above to see others.`,
      ),
  );
}
