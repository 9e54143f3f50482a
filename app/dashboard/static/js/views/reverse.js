// Reverse stress tests: how likely a loss is, and what would lead to it.

import { post, route } from "../api.js";
import {
  calendarOf,
  count,
  figure,
  fixed,
  label,
  moneyIn,
  percent,
  periodName,
  seriesName,
  signed,
  span,
  whole,
} from "../format.js";
import { chosen, go } from "../place.js";
import { card, emphasis, figures, heading, nothing, tile, warnings } from "../ui/cards.js";
import { band, chart, colour, legend, line, numbers, timeline } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { effects } from "../ui/effects.js";
import { amountIn, field, form, input, picker, select, submitButton } from "../ui/forms.js";
import { amountsNote, latestRuns, lossTabs, outdated, portfolioFields, runName } from "./runs.js";
import { keepScenario } from "./stress.js";

const MOST_CHARTS = 9;
const PATHS = [2_000, 20_000, 200_000];

/** Each source's name, that name within a sentence, and what it means. */
const SOURCES = {
  expected_loss: ["The expected loss"],
  macro: ["The economy", "the economy", "The macro series' paths"],
  frailty: ["Frailty", "frailty", "Credit stress that no series explains"],
  industry: ["Industry factors", "the industries' own stress"],
  contagion: ["Contagion", "contagion"],
  cell: ["Single groups", "stress in single groups of firms", "Apart from the common cycle"],
  parameters: [
    "Harsher parameters",
    "harsher parameters than those estimated",
    "Which the data cannot rule out",
  ],
  idiosyncratic: [
    "Bad luck",
    "bad luck in who defaults",
    "Who happens to default, and at what LGD",
  ],
};

export async function reverse(context) {
  const show = (runs) => (runs.length ? findings(runs, context.model) : nothingYet());
  return Promise.all([
    lossTabs("reverse"),
    latestRuns("reverse-stress-test", context, show),
    starting(context),
  ]);
}

const nothingYet = () => [
  heading(
    "What would break us?",
    "Name a loss, and see how likely it is and what would lead there.",
  ),
  nothing("No reverse stress test of this model yet", "Run one below."),
];

const lossOf = (run) => `A loss of ${moneyIn(run.currency)(run.loss, 1)}`;

function findings(runs, model) {
  const job = chosen(
    "run",
    runs.map((each) => each.job),
  );
  const run = runs.find((each) => each.job === job);
  const money = moneyIn(run.currency);
  const what = `${lossOf(run)} or more over ${span(run.horizon, calendarOf(model.last_period))}`;
  const choice = picker(
    "Test",
    "run",
    runs.map((each) => [each.job, runName(each, lossOf(each))]),
    job,
  );
  const size = `That is ${percent(run.loss / run.exposure)} of an exposure of ${money(run.exposure)}.`;
  const said = warnings([...outdated([run], model), ...run.warnings]);
  if (!run.sources) {
    const lead = `${size} That does not make it impossible. ${amountsNote(run)}`;
    return [heading(`${what} came on none of ${count(run.paths, "path")}`, lead, choice), said];
  }
  const [main] = run.sources.filter(({ share }) => share > 0).sort((a, b) => b.share - a.share);
  const lead = `${size} ${main ? `It would come above all from ${SOURCES[main.source][1]}.` : ""} ${amountsNote(run)}`;
  return [
    heading(
      [`${what} has a chance of `, emphasis(percent(run.probability, 2), "neutral")],
      lead,
      choice,
    ),
    tiles(run, money),
    said,
    sourcesCard(run, money),
    pathsCard(run, "macro", model),
    pathsCard(run, "factor", model),
  ];
}

const stretch = ({ first_period: first, last_period: last }) =>
  first === last ? first : `${first} to ${last}`;

function tiles(
  { probability, probability_se: error, mean_loss: mean, frailty_share: frailty, episode, period },
  money,
) {
  const one = (title, text, meaning, more) =>
    tile(title, { text }, h("p.small", meaning), more && h("p.small.muted", more));
  const odds =
    probability < 0.5
      ? `1 in ${figure(Number((1 / probability).toPrecision(2)))}`
      : percent(probability, 2);
  return h(
    ".tiles",
    one(
      "Chance",
      odds,
      `by the end of ${periodName(period)}`,
      `${percent(probability, 2)} ± ${percent(error, 1)} from simulation`,
    ),
    one("Loss, if it happens", money(mean), "on average"),
    frailty !== null &&
      one(
        "Frailty's share",
        `${fixed(100 * frailty, 0)}%`,
        "of the loss beyond the expected",
        "No macro scenario shows this part",
      ),
    episode &&
      one(
        "Nearest episode",
        `From ${episode.first_period}`,
        `to ${episode.last_period}`,
        `${fixed(episode.distance, 1)} standard deviations away`,
      ),
  );
}

function sourcesCard({ sources, mean_loss: total }, money) {
  const row = ({ source, loss: value, loss_se: error }) => {
    const [name, , note] = SOURCES[source];
    return source === "expected_loss"
      ? { name, value, text: money(value), tone: "quiet" }
      : {
          name,
          note,
          value,
          text: [signed(value, money), h("p.small.muted", `± ${money(error, 1)}`)],
        };
  };
  const rows = [
    ...sources.map(row),
    { name: "Loss, if it happens", value: total, text: money(total), total: true },
  ];
  const help =
    "On the paths that reach the loss, against ordinary ones. After ± is the simulation's error.";
  return card({ title: "Where it would come from", help }, effects("Sources of the loss", rows));
}

function pathsCard(run, kind, model) {
  const rows = run.rows.filter((row) => row.kind === kind);
  const variables = [...Map.groupBy(rows, (row) => row.variable)];
  if (!variables.length) return null;
  const lines = [
    ["baseline", "The model's own outlook", 0],
    ["value", "On the way to the loss", 1],
    ...(run.episode ? [["episode", `As in ${stretch(run.episode)}`, 7, { dash: "dot" }]] : []),
  ];
  const isMacro = kind === "macro";
  const one = ([variable, own]) => {
    const [name, { x, axis }] = [isMacro ? seriesName(variable) : variable, timeline(own)];
    const traces = lines.map(([key, text, tone, style]) =>
      line(
        text,
        x,
        own.map((row) => row[key]),
        tone,
        style,
      ),
    );
    const edge = (z) => own.map((row) => row.value + z * row.value_se);
    traces.unshift(band(x, edge(-2), edge(2), 1));
    const y = numbers(isMacro ? "The panel's units" : "Factor units");
    return h(
      "figure.stack.tight",
      h("h3", name),
      chart(`${name} on the way to the loss`, traces, { x: axis, y, height: 190 }),
    );
  };
  const onclick = () => {
    const name =
      label(run.name) ?? `The economy behind a loss of ${moneyIn(run.currency)(run.loss, 1)}`;
    keepScenario(model, { name, scenario: run.scenario });
    go("forecasts", { scenario: name });
  };
  const isUsable = isMacro && run.scenario && run.last_period === model.last_period;
  return card(
    {
      title: isMacro ? "The economy on the way there" : "The factors on the way there",
      help: isMacro
        ? "The mean of the paths that reach the loss, shaded by the simulation's error. As a scenario, it brings about only the economy's part of it."
        : "The mean of the paths that reach the loss, shaded by the simulation's error.",
      controls: isUsable && h("button.button", { type: "button", onclick }, "Use as a scenario"),
    },
    legend(lines.map(([, text, tone]) => [text, colour(tone)])),
    h(".columns.thirds", variables.slice(0, MOST_CHARTS).map(one)),
    variables.length > MOST_CHARTS &&
      h(
        "p.small.muted",
        `The first ${MOST_CHARTS} of ${variables.length}. The figures have them all.`,
      ),
    figures(rows),
  );
}

async function starting(context) {
  const { model } = context;
  const { unit, perYear } = calendarOf(model.last_period);
  const portfolio = await portfolioFields(context);
  const loss = input("loss", { required: true });
  const horizon = input("horizon", { type: "number", min: 1, required: true, value: perYear });
  const paths = select(
    "paths",
    PATHS.map((n) => [n, whole(n)]),
    PATHS[1],
  );
  const submit = async ({ wait }) => {
    const request = {
      loss: amountIn(loss, "Loss"),
      horizon: horizon.valueAsNumber,
      paths: Number(paths.value),
      portfolio: await portfolio.id(),
    };
    const job = await post(route(["models", model.id, "reverse-stress-tests"]), request);
    await wait(job, "Searching the paths");
    if (!loss.isConnected) return;
    go("reverse", { run: job.id });
    scrollTo(0, 0);
  };
  return card(
    {
      title: "Run a reverse stress test",
      help: "Name the loss that would break you, such as your capital.",
    },
    form(
      submit,
      h(
        ".fields",
        portfolio.elements,
        field("Loss", loss, "Such as 2,500,000, or 2.5M."),
        field(`Horizon, in ${unit}s`, horizon),
        field("Paths", paths),
      ),
      h("p", submitButton("Find what leads there")),
    ),
  );
}
