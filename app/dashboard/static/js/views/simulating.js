// Starting a loss simulation, with a stressed twin if one is asked for.

import { get, post, route, upload } from "../api.js";
import { calendarOf, periodName, whole } from "../format.js";
import { go } from "../place.js";
import { card } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { field, form, input, mistake, select, submitButton } from "../ui/forms.js";
import { factorsOf } from "./factors.js";
import { portfolioFields } from "./runs.js";

const PATHS = [10_000, 100_000, 500_000];
const LEVELS = [0.95, 0.99, 0.999];
const FEWEST_IN_TAIL = 99.9;

export async function simulating(context) {
  const { model } = context;
  const { unit, perYear } = calendarOf(model.last_period);
  const [portfolio, stress] = await Promise.all([portfolioFields(context), stressFields(context)]);
  const horizons = input("horizons", { required: true, value: `${perYear}, ${3 * perYear}` });
  const paths = select(
    "paths",
    PATHS.map((n) => [n, whole(n)]),
    100_000,
  );

  const submit = async ({ wait }) => {
    const periods = horizons.value
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(Number);
    if (!periods.every(Number.isInteger))
      throw mistake("Write the horizons as whole numbers, such as 12, 36.");
    const stressed = await stress.request();
    const request = {
      portfolio: await portfolio.id(),
      horizons: periods,
      paths: Number(paths.value),
      levels: LEVELS.filter((level) => (1 - level) * paths.value >= FEWEST_IN_TAIL),
      contributions: { horizon: periods[0], level: 0.99 },
    };
    const start = (more) =>
      post(route(["models", model.id, "loss-simulations"]), { ...request, ...more });
    // The stress goes first: if it is refused, no baseline is left running for nothing.
    const stressJob = stressed && (await start(stressed));
    const baseline = await start({ name: "Baseline" });
    if (stressJob) await wait(stressJob, "Stress");
    await wait(baseline, "Baseline");
    if (!paths.isConnected) return;
    go("losses", { run: baseline.id, beside: stressJob?.id ?? "none" });
    scrollTo(0, 0);
  };
  return card(
    {
      title: "Run a simulation",
      help: "Baseline and stress use the same random numbers, so they differ by the stress alone.",
    },
    form(
      submit,
      h(
        ".fields",
        portfolio.elements,
        stress.elements,
        field(`Horizons, in ${unit}s`, horizons),
        field("Paths", paths),
      ),
      h("p", submitButton("Simulate")),
    ),
  );
}

/** `request()` gives the fields that make a simulation the stressed one, or null. */
async function stressFields({ model, at }) {
  const hasFactors = factorsOf(model.spec).length > 0;
  const history = hasFactors
    ? (await get(at("indicators"))).rows.filter((row) => row.period <= model.last_period)
    : [];
  const worst = history.reduce((a, b) => (b.sri > a.sri ? b : a), history[0]);

  const period = select("start", history.map((row) => row.period).reverse(), worst?.period);
  const file = input("scenario-file", { type: "file" });
  const parts = {
    start: field(
      "Start as in",
      period,
      worst && `Stress was highest in ${periodName(worst.period)}.`,
    ),
    scenario: field(
      "Scenario file",
      file,
      `Macro values for the periods after ${model.last_period}.`,
    ),
  };
  const onchange = () => {
    for (const [name, part] of Object.entries(parts)) part.hidden = kind.value !== name;
    file.required = kind.value === "scenario";
  };
  const options = [
    hasFactors && ["start", "Start from a past period"],
    ["", "None"],
    ["scenario", "A macro scenario"],
  ];
  const kind = select("stress", options.filter(Boolean), null, { onchange });
  onchange();

  return {
    elements: [field("Stress", kind), Object.values(parts)],
    async request() {
      if (kind.value === "start")
        return { name: `As in ${periodName(period.value)}`, start: { period: period.value } };
      if (kind.value !== "scenario") return null;
      const read = await upload(route(["models", model.id, "scenarios"]), [
        ["macro", file.files[0]],
      ]);
      return {
        name: file.files[0].name.slice(0, 200),
        scenario: read.rows,
        scenario_options: read.scenario_options,
      };
    },
  };
}
