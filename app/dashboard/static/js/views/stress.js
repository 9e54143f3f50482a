// Choosing a stress: a past period to start from, or a macro scenario.

import { get, route, upload } from "../api.js";
import { label, periodName } from "../format.js";
import { field, input, select } from "../ui/forms.js";
import { factorsOf } from "./factors.js";

const [START, FILE, KEPT] = ["start", "file", "kept:"];

// A scenario begins right after the model's last period, so it is of no use after an update.
const storeOf = (model) => `creditcycle.scenarios.${model.id}.${model.last_period}`;

/** The service stores no scenarios, so the tab keeps those that were read, for any view to use.
 * Each is { name, scenario, scenario_options }. */
export const keptScenarios = (model) => JSON.parse(sessionStorage.getItem(storeOf(model))) ?? [];

export function keepScenario(model, kept) {
  const others = keptScenarios(model).filter(({ name }) => name !== kept.name);
  sessionStorage.setItem(storeOf(model), JSON.stringify([...others, kept]));
  return kept;
}

export const startingIn = (period) => ({ name: `As in ${periodName(period)}`, start: { period } });

/** `request()` gives a `name` and the fields that stress a request, or null for none. The choice
 * opens on `usual`, which is "start", "file" or "" for none, if the model allows it. */
export async function stressFields({ model, at }, { usual = START, optional = true } = {}) {
  const hasFactors = factorsOf(model.spec).length > 0;
  const history = hasFactors
    ? (await get(at("indicators"))).rows.filter((row) => row.period <= model.last_period)
    : [];
  const worst = history.reduce((a, b) => (b.sri > a.sri ? b : a), history[0]);
  const kept = keptScenarios(model);

  const period = select("start", history.map((row) => row.period).reverse(), worst?.period);
  const name = input("scenario-name", { maxlength: 100 });
  const file = input("scenario-file", {
    type: "file",
    onchange: () => (name.value = label(file.files[0]?.name ?? "").slice(0, 100)),
  });
  const parts = [
    [
      START,
      field("Start as in", period, worst && `Stress was highest in ${periodName(worst.period)}.`),
    ],
    [
      FILE,
      field("Scenario file", file, `Macro values for the periods after ${model.last_period}.`),
    ],
    [FILE, field("Scenario's name", name)],
  ];
  const onchange = () => {
    for (const [owner, part] of parts) part.hidden = owner ? kind.value !== owner : !kind.value;
    file.required = name.required = kind.value === FILE;
  };
  const options = [
    optional && ["", "None"],
    hasFactors && [START, "Start from a past period"],
    [FILE, "A macro scenario's file"],
    ...kept.map((each, k) => [KEPT + k, each.name]),
  ];
  const kind = select("stress", options.filter(Boolean), usual, { onchange });
  onchange();

  return {
    elements: [field("Stress", kind), parts.map(([, part]) => part)],
    /** Shows a further field only while there is a stress. */
    whenChosen(part) {
      parts.push([null, part]);
      onchange();
      return part;
    },
    async request() {
      if (kind.value === START) return startingIn(period.value);
      if (kind.value !== FILE) return kind.value ? kept[kind.value.slice(KEPT.length)] : null;
      const read = await upload(route(["models", model.id, "scenarios"]), [
        ["macro", file.files[0]],
      ]);
      return keepScenario(model, {
        name: name.value,
        scenario: read.rows,
        scenario_options: read.scenario_options,
      });
    },
  };
}
