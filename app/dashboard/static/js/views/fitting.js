// Fitting a model to a panel.

import { post, route } from "../api.js";
import { label } from "../format.js";
import { go } from "../place.js";
import { card } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { field, form, input, jsonIn, select, submitButton } from "../ui/forms.js";

const RECOMMENDED = "auto";
const KINDS = [
  [RECOMMENDED, "Recommended"],
  ["score_driven", "Score-driven"],
  ["state_space", "State-space"],
];

export function fitting(panel) {
  const hasMacro = "macro" in panel.tables;
  const counter = (id, value) =>
    input(id, { type: "number", min: 0, max: 12, required: true, value });
  const name = input("model-name", { maxlength: 200, value: label(panel.name) });
  const kind = select("kind", KINDS, RECOMMENDED, { onchange: () => showFields() });
  const macro = counter("macro-factors", hasMacro ? 1 : 0);
  const frailty = counter("frailty-factors", 1);
  const last = input("sample-to", { placeholder: panel.last_period });
  const more = h("textarea", {
    id: "spec",
    rows: 6,
    spellcheck: "false",
  });
  const counts = [
    field(
      "Macro factors",
      macro,
      hasMacro ? "Forces that the macro series share." : "This panel has no macro series.",
    ),
    field("Frailty factors", frailty, "Credit stress that macro series do not explain."),
  ];
  const showFields = () => {
    const isPreset = kind.value === RECOMMENDED;
    for (const each of counts) each.hidden = isPreset;
    frailty.disabled = isPreset;
    macro.disabled = isPreset || !hasMacro;
    more.placeholder = isPreset
      ? '{"macro": {"signs": {"unemployment": 1, "gdp": -1}}}'
      : '{"macro": {"distribution": "student_t"}}';
  };
  showFields();

  const submit = async ({ wait }) => {
    const given = jsonIn(more, "More of the spec");
    const factors = { macro: macro.valueAsNumber, frailty: frailty.valueAsNumber };
    // A spec that names its engine is whole, such as the explicit one that the preset returned.
    const preset = given.engine ? {} : { preset: RECOMMENDED };
    const spec = {
      ...(kind.value === RECOMMENDED ? preset : { engine: kind.value, factors }),
      ...(last.value && { sample: { to: last.value.trim() } }),
      ...given,
    };
    const job = await post(route("models"), { panel: panel.id, spec, name: name.value || null });
    const model = await wait(job, "Fitting");
    if (name.isConnected) go("overview", { model: model.id, where: null });
  };
  return card(
    {
      title: "Fit a model",
      help: "It needs no starting values. You can leave this page while it runs, and find it under Jobs.",
    },
    form(
      submit,
      h(
        ".fields",
        field("Model name", name),
        field(
          "Kind of model",
          kind,
          "The recommended one chooses its form from the data. The others are the papers' models.",
        ),
        field("Last period", last, "The model's today. By default, the panel's last."),
        counts,
      ),
      h(
        "details",
        h("summary.small", "More of the spec"),
        field("Spec", more, "JSON. Its fields replace those above."),
      ),
      h("p", submitButton("Fit")),
    ),
  );
}
