// What changed between two revisions of a model, and why.

import { get, route } from "../api.js";
import {
  basisPoints,
  cellName,
  digitsFor,
  figure,
  fixed,
  listing,
  moment,
  percent,
  periodName,
  seriesName,
  signed,
} from "../format.js";
import { chosen, linkTo } from "../place.js";
import {
  card,
  emphasis,
  failure,
  figures,
  heading,
  later,
  nothing,
  warnings,
} from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { effects, largestFirst } from "../ui/effects.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { cells } from "./selection.js";
import { deviationText } from "./verdict.js";

const MOST_CAUSES = 10;
const IN_BRIEF = 4;

const digits = (value) => figure(value, 3);
const decimals = (largest) => (change) => fixed(change, Math.min(digitsFor(largest), 3));

/** `changes(largest)` gives the format of a figure's changes. */
const FIGURES = {
  pd: { title: "One-year PD", format: percent, changes: basisPoints },
  sri: { title: "Systemic risk indicator", format: fixed, changes: decimals },
  // Far below zero it warns too, so neither way is good news by itself.
  deviation: { title: "Early warning", format: deviationText, changes: decimals, tone: "quiet" },
};

/** Each source's name, that name within a sentence, and what it means. */
const SOURCES = {
  corrections: ["Corrections", "corrections to old data", "Old data that were replaced or removed"],
  time: ["The passing of time", "the passing of time", "What the model foresaw"],
  remainder: ["The series together", "the series together", "What no one series does alone"],
  exposures: ["The mix of firms", "the mix of firms"],
};
const BLOCKS = {
  defaults: "defaults",
  transitions: "rating moves and defaults",
  lgd: "losses given default",
  edf: "expected default frequencies",
};

const isWhole = (row) => Object.keys(row.cell).length === 0;

/** Those that have not been deleted, newest first. */
async function revisionsOf(model) {
  const { rows } = await get(route(["models", model.id, "revisions"], { limit: 1000 }));
  return rows.filter(({ revision }) => revision <= model.revision);
}

const changesOf = (model, query) => route(["models", model.id, "changes"], query);

export async function changes({ model, at }) {
  const revisions = await revisionsOf(model);
  if (revisions.length < 2) return noUpdate(model);

  const { where, who, fields } = await cells(at);
  const numbers = revisions.map(({ revision }) => revision);
  const to = chosen("after", numbers.slice(0, -1));
  const from = chosen(
    "before",
    numbers.filter((number) => number < to),
  );
  const options = (test) =>
    revisions
      .filter(({ revision }) => test(revision))
      .map(({ revision, last_period: period }) => [revision, `${period}, revision ${revision}`]);
  const controls = [
    picker(
      "Since",
      "before",
      options((number) => number < to),
      from,
    ),
    picker(
      "Until",
      "after",
      options((number) => number > numbers.at(-1)),
      to,
    ),
    fields,
  ];
  const path = changesOf(model, { from, to, where });
  const answer = await get(path).catch((error) => error);
  if (answer instanceof Error) return [heading("What changed", "", controls), failure(answer)];

  const moves = Object.keys(FIGURES).flatMap((name) => moveOf(answer, name) ?? []);
  const updated = moment(revisions.find(({ revision }) => revision === to).created_at);
  const lead = `${reason(moves[0])} ${who}; updated ${updated}.`;
  return [
    heading([...outcome(moves[0]), ` ${occasion(answer)}`], lead, controls),
    warnings(answer.warnings),
    h(
      ".columns",
      moves.map((move) => causesCard(move, { path, name: "changes.csv" })),
      newsCard(answer),
    ),
    cellsCard(answer),
  ];
}

function noUpdate(model) {
  const action = h("a.button.primary", { href: linkTo("estimates") }, "Add observations");
  const text =
    "After an update, this view splits each figure's move among the new macro values, the new defaults, corrections and the passing of time.";
  return [
    heading("What changed", `The model has data to ${periodName(model.last_period)}.`),
    nothing("There is no earlier revision to compare with", text, action),
  ];
}

/** The overview's summary of the last update. */
export function changesCard({ model }, where) {
  if (model.revision === 1) return null;
  const load = async () => {
    const [to, from] = (await revisionsOf(model)).map(({ revision }) => revision);
    if (!from) return h("p.muted", "The earlier revisions have been deleted.");
    const answer = await get(changesOf(model, { from, to, where }));
    const move = moveOf(answer, "pd") ?? moveOf(answer, "sri");
    return move && [h("p", outcome(move), ` ${occasion(answer)}.`), bars(move, IN_BRIEF)];
  };
  const controls = h("a.link.small", { href: linkTo("changes") }, "All changes");
  return card({ title: "Since the last update", controls }, later(load));
}

/** One figure's move for all the selected firms, with its causes, largest first. */
function moveOf({ totals, rows, news }, name) {
  const total = totals.find((row) => row.figure === name && isWhole(row));
  if (total?.before == null || total.after === null) return null;
  const own = rows.filter((row) => row.figure === name && isWhole(row));
  const causes = causesOf(own, news);
  return { ...FIGURES[name], ...total, change: total.after - total.before, causes, rows: own };
}

/** The largest first, without those that are only rounding. */
function causesOf(rows, news = []) {
  const cause = ({ kind, source, change: value }) => {
    if (kind in SOURCES) {
      const [name, phrase, note] = SOURCES[kind];
      return { name, phrase, note, value };
    }
    // A series that fell may still be good news, if it fell less than expected.
    const own = news.filter((row) => kind === "series" && row.series === source);
    const note =
      own.length === 1 && `${digits(own[0].value)}, against ${digits(own[0].expected)} expected`;
    const what = kind === "series" ? seriesName(source) : BLOCKS[source];
    return { name: `Surprise in ${what}`, phrase: `the surprise in ${what}`, note, value };
  };
  const all = largestFirst(rows.map(cause));
  return all.filter(
    ({ value }) => Math.abs(value) > Math.max(1e-4 * Math.abs(all[0].value), 1e-12),
  );
}

function occasion({ from_period: before, last_period: now }) {
  return before === now
    ? `with late or corrected data to ${periodName(now)}`
    : `between ${periodName(before)} and ${periodName(now)}`;
}

function outcome({ title, format, before, after }) {
  const name = `The ${title[0].toLowerCase()}${title.slice(1)}`;
  if (format(before) === format(after)) return [`${name} stayed at ${format(after)}`];
  const verb = after > before ? emphasis("rose", "bad") : emphasis("fell", "good");
  return [`${name} `, verb, ` from ${format(before)} to ${format(after)}`];
}

/** The largest causes in the direction of the move, and the largest against it. */
function reason({ causes, change }) {
  if (!causes.length) return "Nothing that the model reads has changed.";
  const large = causes.filter(({ value }) => Math.abs(value) >= Math.abs(causes[0].value) / 3);
  const { true: along = [], false: against = [] } = Object.groupBy(
    large,
    ({ value }) => value > 0 === change > 0,
  );
  const names = (list) => listing(list.slice(0, 3).map(({ phrase }) => phrase));
  const main = names(along.length ? along : causes.filter(({ value }) => value > 0 === change > 0));
  const offset = against.length ? ` Working the other way: ${names(against)}.` : "";
  return `${main && `The move came mainly from ${main}.`}${offset}`;
}

function bars({ title, causes, change, changes: formatFor, tone }, most) {
  const format = formatFor(
    Math.max(...[change, ...causes.map(({ value }) => value)].map(Math.abs)),
  );
  const rest = causes.length > most ? causes.slice(most - 1) : [];
  const others = {
    name: `${rest.length} other causes`,
    value: rest.reduce((sum, { value }) => sum + value, 0),
  };
  const rows = [
    ...(rest.length ? [...causes.slice(0, most - 1), others] : causes),
    { name: "In all", value: change, total: true },
  ];
  const row = (each) => ({
    ...each,
    tone,
    text: signed(each.value, format),
    note: most > IN_BRIEF && each.note,
  });
  return effects(`Causes of the change in the ${title}`, rows.map(row));
}

function causesCard(move, csv) {
  const { title, format, before, after, rows, figure: name } = move;
  const help =
    name === "pd"
      ? "The causes add up to the change. 100 basis points (bp) are one percentage point."
      : "The causes add up to the change.";
  return card(
    { title: `${title}: ${format(before)} → ${format(after)}`, help },
    bars(move, MOST_CAUSES),
    figures(rows, { keys: ["source", "kind", "change", "change_se"], csv }),
  );
}

function newsCard({ news }) {
  const columns = [
    { title: "Series", show: (row) => seriesName(row.series) },
    { key: "period", whole: true },
    { key: "expected", format: digits },
    { key: "value", title: "Came in at", format: digits },
  ];
  const help =
    "Each new value, in the panel's units. Only its distance from what the model expected counts for the series.";
  return (
    news.length > 0 && card({ title: "The news", help }, table("New macro values", columns, news))
  );
}

function cellsCard({ totals, rows }) {
  const own = totals.filter((row) => row.figure === "pd" && !isWhole(row));
  if (own.length < 2) return null;
  const causes = Map.groupBy(
    rows.filter((row) => row.figure === "pd"),
    (row) => JSON.stringify(row.cell),
  );
  const largest = ({ cell }) => causesOf(causes.get(JSON.stringify(cell)) ?? [])[0];
  const inPoints = (change) => signed(change, basisPoints(Math.abs(change)));
  const columns = [
    { title: "Cell", show: (row) => cellName(row.cell), whole: true },
    { key: "before", format: percent },
    { key: "after", format: percent },
    {
      title: "Change",
      number: true,
      show: (row) => (row.before === null ? null : inPoints(row.after - row.before)),
    },
    {
      title: "Largest cause",
      show: (row) => largest(row) && `${largest(row).name} (${inPoints(largest(row).value)})`,
    },
  ];
  return card({ title: "One-year PD of each cell" }, table("Changes by cell", columns, own));
}
