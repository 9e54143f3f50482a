// Fitting a model to a panel.

import { post, route } from "../api.js";
import { go } from "../place.js";
import { card } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { field, form, input, jsonIn, select, submitButton } from "../ui/forms.js";

const ENGINES = [
  ["score_driven", "Score-driven"],
  ["state_space", "State-space"],
];

export function fitting(panel) {
  const hasMacro = "macro" in panel.tables;
  const counter = (id, value, more) =>
    input(id, { type: "number", min: 0, max: 12, required: true, value, ...more });
  const name = input("model-name", { maxlength: 200, value: panel.name });
  const engine = select("engine", ENGINES);
  const macro = counter("macro-factors", hasMacro ? 1 : 0, { disabled: !hasMacro });
  const frailty = counter("frailty-factors", 1);
  const last = input("sample-to", { placeholder: panel.last_period });
  const more = h("textarea", {
    id: "spec",
    rows: 6,
    spellcheck: "false",
    placeholder: '{"macro": {"distribution": "student_t"}}',
  });

  const submit = async ({ wait }) => {
    const spec = {
      engine: engine.value,
      factors: { macro: macro.valueAsNumber, frailty: frailty.valueAsNumber },
      ...(last.value && { sample: { to: last.value.trim() } }),
      ...jsonIn(more, "More of the spec"),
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
          "Engine",
          engine,
          "State-space factors come with bands. The score-driven likelihood is exact.",
        ),
        field("Last period", last, "The model's today. By default, the panel's last."),
        field(
          "Macro factors",
          macro,
          hasMacro ? "Forces that the macro series share." : "This panel has no macro series.",
        ),
        field("Frailty factors", frailty, "Credit stress that macro series do not explain."),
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
