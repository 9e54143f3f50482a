// A model's alerts: their state, what happened to them, and making and deleting them.

import { get, post, remove, route } from "../api.js";
import {
  calendarOf,
  count,
  exactly,
  figure,
  fixed,
  moment,
  percent,
  periodName,
  span,
  whole,
  words,
} from "../format.js";
import { choose, linkTo } from "../place.js";
import { watch } from "../polling.js";
import { badge, card, emphasis, empty, failure, heading, warnings } from "../ui/cards.js";
import { fill, h } from "../ui/dom.js";
import { field, form, input, numberIn, select, submitButton } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { cells } from "./selection.js";
import { CRISIS, deviationText } from "./verdict.js";

const MOST_EVENTS = 12;
const EVENTS = route("events", {
  type: ["alert.raised", "alert.cleared", "alert.failed", "model.updated"],
  limit: 1000,
});

const RATE = { format: percent, isRate: true };
/** The form offers those with a `hint`. The others can be made through the API. */
const FIGURES = {
  sri: {
    title: "Systemic risk indicator",
    format: fixed,
    hint: `From 0 to 1. A crisis begins at ${CRISIS}.`,
  },
  pd: { title: "PD", ...RATE, hint: "In percent, over the next year." },
  deviation: {
    title: "Early warning",
    format: deviationText,
    hint: "In standard deviations. It warns beyond ±1.",
  },
  annual_failure_rate: {
    title: "Default rate at today's stress",
    ...RATE,
    hint: "In percent, a year.",
  },
  failure_rate: { title: "Default rate in the period", ...RATE },
  joint_failure: { title: "Joint failure of 1% at today's stress", ...RATE },
  bsi: { title: "Banking stability index", format: fixed },
  cbi: { title: "Size of the early warning", format: fixed },
  warning: { title: "Early warning on (1) or off (0)", format: whole },
  exposures: { title: "Number of firms", format: whole },
};
const STATES = {
  raised: ["Raised", "bad"],
  clear: ["Clear", "good"],
  unknown: ["Unknown", "caution"],
};

export const alertsOf = (model) => route("alerts", { model: model.id, limit: 1000 });
export const isRaised = (alert) => alert.state === "raised";

/** "One-year PD of B above 5%" */
function condition(alert, model) {
  const { title, isRate } = FIGURES[alert.figure];
  const over = alert.horizon
    ? `PD over ${span(alert.horizon, calendarOf(model.last_period))}`
    : "One-year PD";
  const levels = Object.values(alert.where ?? {}).map((each) => each.join(" or "));
  const limits = ["above", "below"]
    .filter((side) => alert[side] !== null)
    .map((side) => `${side} ${isRate ? exactly(alert[side]) : figure(alert[side], 8)}`);
  return `${alert.figure === "pd" ? over : title}${levels.length ? ` of ${levels.join(" · ")}` : ""} ${limits.join(" or ")}`;
}

const valueOf = (alert) => FIGURES[alert.figure].format(alert.value);
const described = (alert, model) => (alert.name ? `${alert.name}: ` : "") + condition(alert, model);

/** The overview's notice, if any alert is raised. */
export async function raisedAlerts({ model }) {
  const raised = (await get(alertsOf(model))).rows.filter(isRaised);
  if (!raised.length) return null;
  const more = raised.length > 1 ? `, and ${raised.length - 1} more` : "";
  return h(
    "p.notice.bad",
    h("strong", "Alert. "),
    `${described(raised[0], model)} (now ${valueOf(raised[0])})${more}. `,
    h("a.link", { href: linkTo("alerts") }, "See the alerts"),
  );
}

export async function alerts(context) {
  const { model, signal } = context;
  const live = async (path, show) => {
    const first = await get(path);
    const slot = h(".stack", show(first.rows, model));
    watch(path, signal, ({ rows }) => fill(slot, show(rows, model)), first);
    return slot;
  };
  const [list, events, adding] = await Promise.all([
    live(alertsOf(model), standing),
    live(EVENTS, recent),
    creating(context),
  ]);
  return [
    list,
    h(
      ".columns",
      adding,
      card(
        { title: "Recent events", help: "This model's updates, and what they did to its alerts." },
        events,
      ),
    ),
  ];
}

function standing(rows, model) {
  const lead =
    "Each is checked at every update. It raises one event when it crosses its threshold, and one when it clears.";
  if (!rows.length) return heading("This model has no alerts yet", lead);
  const order = ["raised", "unknown", "clear"];
  const [raised, unknown] = order.map((state) => rows.filter((row) => row.state === state).length);
  const title = [
    raised
      ? [
          emphasis(`${raised} of ${count(rows.length, "alert")}`, "bad"),
          raised > 1 ? " are raised" : " is raised",
        ]
      : [emphasis("No alert", unknown ? "caution" : "good"), " is raised"],
    ` in ${periodName(model.last_period)}`,
    unknown > 0 && `, and ${unknown} cannot be checked`,
  ];
  const columns = [
    {
      title: "Alert",
      show: (row) => [
        row.name ?? condition(row, model),
        [row.name && condition(row, model), row.problem].map(
          (text) => text && h("p.small.muted", text),
        ),
      ],
    },
    { title: "State", show: (row) => badge(...STATES[row.state]) },
    { title: "Now", show: valueOf, number: true },
    { title: "Since", show: (row) => moment(row.since), whole: true },
    { title: "Watches", show: (row) => (row.alias ? `The alias ${row.alias}` : "This model") },
    { title: "Action", show: (row) => deleting(row, described(row, model)) },
  ];
  const ordered = rows.toSorted((a, b) => order.indexOf(a.state) - order.indexOf(b.state));
  return [
    heading(title, lead),
    card({ title: "Alerts" }, table("Alerts", columns, ordered)),
    warnings(rows.flatMap((row) => row.warnings)),
  ];
}

/** It asks once more, since nobody notices an alert that is gone. */
function deleting(alert, name) {
  const slot = h("span.row");
  const button = (text, onclick, more) =>
    h("button.link", { type: "button", onclick, ...more }, text);
  const id = `delete-${alert.id}`;
  const confirm = () =>
    remove(route(["alerts", alert.id])).then(
      () => choose({}),
      (error) => fill(slot, failure(error)),
    );
  const ask = () => fill(slot, button("Yes, delete", confirm), button("Keep", offer, { id }));
  const offer = () => fill(slot, button("Delete", ask, { id, "aria-label": `Delete ${name}` }));
  return offer();
}

function recent(rows, model) {
  const told = ({ type, data }) => {
    if (type === "model.updated")
      return [
        badge("Updated", "quiet"),
        ` Revision ${data.revision}, with data to ${periodName(data.last_period)}.`,
      ];
    const state =
      data.problem ?? `It stood at ${valueOf(data)} with data to ${periodName(data.last_period)}.`;
    const mark = type === "alert.cleared" ? badge("Cleared", "good") : badge(...STATES[data.state]);
    return [mark, ` ${described(data, model)}. ${state}`];
  };
  const own = rows.filter(({ data }) => data.model === model.id).slice(0, MOST_EVENTS);
  if (!own.length) return empty("Nothing yet", "Updates and alerts appear here as they happen.");
  return h(
    "ul.events",
    own.map((event) => h("li", h("p", told(event)), h("p.small.muted", moment(event.created_at)))),
  );
}

async function creating({ model, alias, at }) {
  const { attributes, selected } = await cells(at);
  const offered = Object.entries(FIGURES).filter(([, { hint }]) => hint);
  const onchange = () => fill(limitField.lastChild, FIGURES[kind.value].hint);
  const kind = select(
    "figure",
    offered.map(([name, { title }]) => [name, name === "pd" ? "One-year PD" : title]),
    "sri",
    { onchange },
  );
  const side = select("side", [
    ["above", "Rises above"],
    ["below", "Falls below"],
  ]);
  const limit = input("limit", { required: true, inputmode: "decimal" });
  const limitField = field("Threshold", limit, FIGURES.sri.hint);
  const name = input("alert-name", { maxlength: 200 });
  const levels = Object.entries(attributes)
    .filter(([, all]) => all.length > 1)
    .map(([attribute, all], k) => [
      attribute,
      select(`level-${k}`, [["", "All"], ...all], selected[attribute]),
    ]);

  const submit = async () => {
    const given = numberIn(limit, "Threshold");
    await post(route("alerts"), {
      model: alias ?? model.id,
      figure: kind.value,
      // So that 1.1% is stored as 0.011, and not as the nearest float to 1.1 / 100.
      [side.value]: FIGURES[kind.value].isRate ? Number((given / 100).toPrecision(12)) : given,
      where: Object.fromEntries(
        levels
          .filter(([, each]) => each.selectedIndex)
          .map(([attribute, each]) => [attribute, [each.value]]),
      ),
      name: name.value.trim() || null,
    });
    if (limit.isConnected) choose({});
  };
  const help = alias
    ? `It will watch the alias ${alias}, and follow it to any other model.`
    : "It will watch this model. To follow an alias instead, choose that as the model.";
  return card(
    { title: "New alert", help },
    form(
      submit,
      h(
        ".fields",
        field("Figure", kind),
        levels.map(([attribute, control]) => field(words(attribute), control)),
        field("When it", side),
        limitField,
        field("Name, if you like", name),
      ),
      h("p", submitButton("Create the alert")),
    ),
  );
}
