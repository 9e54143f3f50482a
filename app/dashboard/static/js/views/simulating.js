// Starting a loss simulation, with a stressed twin if one is asked for.

import { post, route } from "../api.js";
import { calendarOf, whole } from "../format.js";
import { go } from "../place.js";
import { card } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { field, form, input, mistake, select, submitButton } from "../ui/forms.js";
import { portfolioFields } from "./runs.js";
import { stressFields } from "./stress.js";

const PATHS = [10_000, 100_000, 500_000];
const LEVELS = [0.95, 0.99, 0.999];
const TAIL = { levels: [...LEVELS, 0.9999], aim: 0.999 };
const METHODS = [
  ["plain", "Plain"],
  ["tail", "Aimed at the tail"],
];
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
  const method = select("method", METHODS);

  const submit = async ({ wait }) => {
    const periods = horizons.value
      .split(/[\s,]+/)
      .filter(Boolean)
      .map(Number);
    if (!periods.every(Number.isInteger))
      throw mistake("Write the horizons as whole numbers, such as 12, 36.");
    const stressed = await stress.request();
    const isTail = method.value === "tail";
    const request = {
      portfolio: await portfolio.id(),
      horizons: periods,
      paths: Number(paths.value),
      ...(isTail && { method: method.value }),
      levels: isTail
        ? TAIL.levels
        : LEVELS.filter((level) => (1 - level) * paths.value >= FEWEST_IN_TAIL),
      contributions: { horizon: Math.max(...periods), level: isTail ? TAIL.aim : 0.99 },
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
      help: "Baseline and stress use the same random numbers.",
    },
    form(
      submit,
      h(
        ".fields",
        portfolio.elements,
        stress.elements,
        field(`Horizons, in ${unit}s`, horizons),
        field("Paths", paths),
        field(
          "Sampling",
          method,
          "Aiming at the tail sharpens 99.9% and beyond, and blurs the mean a little.",
        ),
      ),
      h("p", submitButton("Simulate")),
    ),
  );
}
