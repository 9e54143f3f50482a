// Labelled fields, and forms that show their progress and their errors.

import { post, Refusal, route } from "../api.js";
import { words } from "../format.js";
import { choose } from "../place.js";
import { follow } from "../polling.js";
import { failure } from "./cards.js";
import { fill, h } from "./dom.js";

/** The control needs an id. */
export function field(label, control, hint) {
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const help = hint && h("p.muted.small", { id: `${control.id}-hint` }, hint);
  return h(".field", h("label", { for: control.id }, label), control, help);
}

export const input = (id, attributes) => h("input", { id, autocomplete: "off", ...attributes });

/** An option is a value, or [value, label]. */
export function select(id, options, selected, attributes = {}) {
  const option = ([value, label = value]) =>
    h("option", { value, selected: value === selected }, String(label));
  return h(
    "select",
    { id, ...attributes },
    options.map((each) => option([each].flat())),
  );
}

/** A choice that lives in the URL. With a single option there is nothing to choose. */
export function picker(label, name, options, selected) {
  const onchange = (event) => choose({ [name]: event.target.value });
  return (
    options.length > 1 && field(label, select(`choose-${name}`, options, selected, { onchange }))
  );
}

/** A number in a text field, which may have thousands marks. */
export const numberIn = (control, what) => numberOf(control.value.trim(), what);

/** The same, and it may end as the dashboard's own amounts do: 2.5M. */
export function amountIn(control, what) {
  const [, digits, letter] = control.value.trim().match(/^(.*?)\s*([KMBT]?)$/i);
  const power = letter ? 1 + "KMBT".indexOf(letter.toUpperCase()) : 0;
  return numberOf(digits, what) * 1000 ** power;
}

function numberOf(text, what) {
  if (!/^-?(\d+|\d{1,3}(,\d{3})+)?(\.\d+)?$/.test(text) || !/\d/.test(text))
    throw mistake(`${what}: write a number, such as 2.5 or 1,200.`);
  return Number(text.replaceAll(",", ""));
}

/** `submit` gets { button, wait }, and may return something to show. `wait(job)` gives its result. */
export function form(submit, ...children) {
  const status = h(".stack", { "aria-live": "polite", hidden: true });
  const wait = (job, label) => {
    const bar = jobProgress(job, label);
    fill(status, bar.element);
    return follow(job, bar.update);
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy === "true") return;
    element.ariaBusy = "true";
    fill(status, h("p.muted", "Working…")).hidden = false;
    fill(status, await submit({ button: event.submitter?.value, wait }).catch(failure));
    status.hidden = !status.hasChildNodes();
    element.ariaBusy = "false";
  };
  const element = h("form.stack", { onsubmit }, children, status);
  return element;
}

export const submitButton = (label) => h("button.button.primary", { type: "submit" }, label);

/** Input that is wrong before it reaches the service. */
export const mistake = (detail) => new Refusal({ status: 422, detail });

/** The object in a text area, which may be empty. */
export function jsonIn(area, what) {
  let value;
  try {
    value = JSON.parse(area.value.trim() || "{}");
  } catch (error) {
    throw mistake(`${what}: this is not JSON. ${error.message}`);
  }
  if (value?.constructor !== Object) throw mistake(`${what}: write a JSON object, in braces.`);
  return value;
}

export function cancelButton(job) {
  const onclick = ({ target }) =>
    post(route(["jobs", job.id, "cancel"])).catch((error) => target.replaceWith(failure(error)));
  return h("button.link", { type: "button", id: `cancel-${job.id}`, onclick }, "Cancel");
}

function jobProgress(job, label = words(job.kind)) {
  const bar = h("progress", { max: 1, value: 0, "aria-label": label });
  const text = h("span.muted");
  const update = ({ status, progress }) => {
    bar.value = progress;
    const state = status === "queued" ? `${label}: waiting for a worker` : `${label}: running`;
    if (text.textContent !== state) text.textContent = state;
  };
  return { element: h(".row.progress", bar, text, cancelButton(job)), update };
}
