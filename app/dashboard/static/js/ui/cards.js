// Headings and cards, and the states that they can be in: loading, empty, failed, with warnings.

import { download } from "../api.js";
import { count } from "../format.js";
import { fill, h } from "./dom.js";
import { rowsTable, table } from "./tables.js";

export const loading = () => h(".loading", { role: "status" }, "Loading…");

export const badge = (text, tone) => h(`span.badge.${tone}`, text);

/** The words that a headline turns on. */
export const emphasis = (text, tone) => h(`em.${tone}`, text);

export function heading(title, lead, ...controls) {
  const text = h(
    ".stack",
    h("h1.verdict", { tabindex: -1, id: "title" }, title),
    h("p.muted", lead),
  );
  return h("header.row.heading", text, h(".row", controls));
}

/** `help` is the sentence on how to read the card. */
export function card({ title, help, controls }, ...body) {
  const text = h(".stack", h("h2", title), help && h("p.muted.small", help));
  return h("section.card.stack", h(".row.heading", text, controls && h(".row", controls)), body);
}

/** Shows that it is loading, and then what `load` gives, or why it failed. */
export function later(load) {
  const slot = h(".stack");
  const attempt = async () => {
    fill(slot, loading());
    fill(slot, await load().catch((error) => failure(error, attempt)));
  };
  attempt();
  return slot;
}

/** A view that has nothing to show yet. */
export const nothing = (...parts) => h(".card", empty(...parts));

export function empty(title, text, action) {
  return h(".empty.stack", h("h2", title), h("p.muted", text), action);
}

/** The service's own words, with the place of each problem. */
export function failure(error, retry) {
  if (error.status === undefined) reportError(error); // our own bug, not a refusal
  const problems = (error.problems ?? []).filter((problem) => problem.row != null);
  const columns = ["table", "row", "column", "value", "cause"].map((key) => ({ key }));
  return h(
    ".notice.bad.stack.tight",
    { role: "alert" },
    h("p", withCode(error.message)),
    problems.length > 0 && table("Problems", columns, problems),
    retry && h("p", h("button.link", { type: "button", onclick: retry }, "Try again")),
  );
}

const SEVERITIES = [
  ["critical", "bad", "critical warning"],
  ["caution", "caution", "warning"],
  ["info", "neutral", "note"],
];

/** The gravest come first and stand open. Notes are folded, so that they bury nothing. */
export function warnings(list, { open } = {}) {
  const boxes = SEVERITIES.map(([severity, tone, noun]) => {
    const own = list.filter((warning) => (warning.severity ?? "caution") === severity);
    const messages = [...new Set(own.map((warning) => warning.message))];
    if (!messages.length) return null;
    return h(
      `details.notice.${tone}.small`,
      { open: severity !== "info" || open },
      h("summary", count(messages.length, noun)),
      h(
        "ul",
        messages.map((message) => h("li", withCode(message))),
      ),
    );
  });
  return list.length ? boxes : null;
}

/** The service puts the names of options between backticks. */
export const withCode = (message) =>
  message.split(/`([^`]+)`/).map((part, k) => (k % 2 ? h("code", part) : part));

export function facts(entries) {
  const known = Object.entries(entries).filter(([, value]) => value != null);
  return h(
    "dl.facts",
    known.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}

export function tile(title, value, ...rest) {
  return h(
    "section.card.stack.tile",
    h("h2", title),
    h(".row", h("strong", value.text), value.badge),
    rest,
  );
}

/** Content that is built when it is first opened. */
export function folded(summary, build) {
  const details = h("details", h("summary.small", summary));
  details.addEventListener("toggle", () => details.append(h(".stack", build())), { once: true });
  return details;
}

/** A chart's figures as a table, for screen readers and for anyone who wants the digits.
 * `keys` chooses among the rows' fields, and `csv` is the { path, name } of the whole answer. */
export function figures(rows, { keys, csv } = {}) {
  const some = (row) => Object.fromEntries(keys.map((key) => [key, row[key]]));
  return folded("Show the figures", () => [
    rowsTable("Figures", keys ? rows.map(some) : rows),
    csv && h("p", downloader("Download as CSV", csv.path, csv.name, "text/csv")),
  ]);
}

export function downloader(label, path, name, accept) {
  const problem = h("span");
  const onclick = () => {
    fill(problem);
    download(path, name, accept).catch((error) => fill(problem, failure(error)));
  };
  return h("span", h("button.button", { type: "button", onclick }, label), problem);
}
