// A model's fit, parameters and spec, its report and export, and new data for it.

import { route, upload } from "../api.js";
import { figure, fixed, moment, nameOf, whole } from "../format.js";
import { go, linkTo } from "../place.js";
import { badge, card, downloader, facts, folded, heading, warnings } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { filePicker } from "../ui/files.js";
import { form, submitButton } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { choicesCard, isChoice, kindOf, membersCard } from "./makeup.js";

export async function estimates({ model, at }) {
  const { fit, spec } = model;
  const top = heading(
    nameOf(model),
    `${kindOf(model)}, estimated on ${spec.sample.from} to ${spec.sample.to}, with data to ${model.last_period}.`,
    downloader("Model report", at("report"), "report.html"),
    downloader("Export", at("export"), "model.json"),
  );
  const summary = card(
    { title: "Fit", help: "Among models of the same data, a lower AIC or BIC is better." },
    facts({
      Estimation: fit.converged ? badge("Converged", "good") : badge("Did not converge", "bad"),
      "Log-likelihood": fixed(fit.log_likelihood),
      AIC: fixed(fit.aic, 1),
      BIC: fixed(fit.bic, 1),
      "Free parameters": whole(fit.free_parameters),
      "Starts that agreed": fit.starts ? `${fit.starts_agreed} of ${fit.starts}` : null,
      "Likelihood's simulation error": fit.log_likelihood_se && figure(fit.log_likelihood_se, 2),
      "Effective sample size": fit.effective_sample_size && whole(fit.effective_sample_size),
      Fitted: moment(model.created_at),
      Revision: String(model.revision),
      Panel: h("a", { href: linkTo("data", { panel: model.panel }) }, "How it was read"),
    }),
    h("p.small.muted", "Its id is ", h("code", model.id), "."),
    folded("Show the spec", () =>
      h(
        "pre",
        JSON.stringify(spec, (_, value) => value ?? undefined, 2),
      ),
    ),
  );
  const others = model.warnings.filter((warning) => !isChoice(warning));
  return [
    top,
    choicesCard(model),
    warnings(others, { open: true }),
    membersCard(model),
    summary,
    parameters(model),
    update(model),
  ];
}

function parameters(model) {
  const error = (key, title) => ({
    title,
    number: true,
    show: (row) => (row.fixed ? "fixed" : figure(row[key], 3)),
  });
  const hasSandwich = model.parameters.some((row) => row.sandwich_std_error != null);
  const columns = [
    { title: "Parameter", show: (row) => h("code", row.name) },
    { key: "estimate", format: figure },
    error("std_error", "Standard error"),
    ...(hasSandwich ? [error("sandwich_std_error", "Sandwich error")] : []),
    error("t_value", "t"),
    error("p_value", "p"),
  ];
  const help =
    "In the credit blocks a positive loading means that a higher factor brings more risk." +
    (hasSandwich
      ? " Sandwich errors far from the plain ones suggest that the model is misspecified."
      : "");
  return card({ title: "Parameters", help }, table("Parameters", columns, model.parameters));
}

function update(model) {
  const files = filePicker("observations");
  const submit = async () => {
    await upload(route(["models", model.id, "observations"]), files.chosen());
    go("changes");
  };
  const help =
    "New periods, late data or corrections make a new revision at once. The parameters stay as they are.";
  return card(
    { title: "Add observations", help },
    form(submit, files.element, h("p", submitButton("Update the model"))),
  );
}
