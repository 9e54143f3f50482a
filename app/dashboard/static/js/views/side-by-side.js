// Ratings, or the levels of any other attribute, side by side.

import { get } from "../api.js";
import { calendarOf, fixed, percent, times, words } from "../format.js";
import { chosen, linkTo } from "../place.js";
import { badge, card, failure, figures, heading, nothing, warnings } from "../ui/cards.js";
import {
  chart,
  colour,
  legend,
  line,
  numbers,
  rates,
  SERIES_COLOURS,
  shade,
  timeline,
} from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { dates } from "./dates.js";
import { meanOf } from "./outlook.js";
import { cells, selectionFields, whereOf } from "./selection.js";
import { CRISIS, deviationText, EXUBERANCE, regimeBadge } from "./verdict.js";

export async function sideBySide({ model, at }) {
  const { attributes, selected } = await cells(at);
  const names = Object.keys(attributes).filter((name) => attributes[name].length > 1);
  if (!names.length) {
    const text =
      "Give the panel a rating, a region or another attribute to compare its levels here.";
    return [
      heading("Side by side", "Ratings, regions or sectors, next to each other."),
      nothing("This model has one group of firms", text),
    ];
  }
  const by = chosen("by", names, names.includes("rating") ? "rating" : names[0]);
  const without = ({ [by]: _, ...others }) => others;
  const where = whereOf(without(selected));
  const controls = [
    picker(
      "Compare",
      "by",
      names.map((name) => [name, words(name)]),
      by,
    ),
    selectionFields(without(attributes)),
  ];
  const path = at("indicators", { where, by });
  const answers = await Promise.all([get(path), get(at("forecast", { where }))]).catch(
    (error) => error,
  );
  if (answers instanceof Error) return [heading("Side by side", "", controls), failure(answers)];

  const [history, ahead] = answers.map(({ rows }) => Map.groupBy(rows, (row) => row.cell[by]));
  const { perYear } = calendarOf(model.last_period);
  const levels = attributes[by]
    .filter((name) => history.has(name))
    .map((name) => {
      const rows = history.get(name);
      const [now, before, forecast] = [rows.at(-1), rows.at(-1 - perYear), ahead.get(name)];
      const pd = forecast ? meanOf(forecast) : null;
      const change = before?.annual_failure_rate
        ? now.annual_failure_rate / before.annual_failure_rate
        : null;
      // The bands of several cells do not add up to one for them all.
      return { name, rows, now, pd, change, band: forecast?.length === 1 ? forecast[0] : null };
    });
  const range = dates(answers[0].rows);
  const link = ({ name }) =>
    h("a.link", { href: linkTo("overview", { where: [...where, `${by}=${name}`] }) }, name);
  return [
    heading(...conclusion(levels), controls),
    warnings(answers.flatMap((answer) => answer.warnings)),
    todayCard(levels, { title: words(by), show: link }),
    range.bar,
    historyCards(levels, range, { path, name: "indicators.csv" }),
  ];
}

function conclusion(levels) {
  const ordered = (key) =>
    levels.filter((level) => level[key] !== null).sort((a, b) => a[key] - b[key]);
  const [byPd, byChange] = [ordered("pd"), ordered("change")];
  const of = ({ pd, name }) => `${percent(pd)} for ${name}`;
  const title =
    byPd.length > 1
      ? `The one-year PD runs from ${of(byPd[0])} to ${of(byPd.at(-1))}`
      : `The one-year PD is ${of(byPd[0])}`;
  if (!byChange.length) return [title, ""];
  const risen = byChange.filter(({ change }) => change > 1).length;
  const some = risen === byChange.length ? "all" : `${risen} of the ${byChange.length}`;
  const [least, most] = [byChange[0], byChange.at(-1)].map(({ change }) => times(change));
  const extent = least === most ? most : `${least} to ${most}`;
  return [
    title,
    `Against a year ago, the default rate is ${risen ? `higher for ${some}` : "no higher for any"} (${extent}).`,
  ];
}

function todayCard(levels, first) {
  const some = (of) => levels.some((level) => of(level) != null);
  const columns = [
    first,
    { key: "pd", title: "One-year PD", format: percent },
    some(({ band }) => band) && {
      title: "90% range",
      number: true,
      show: ({ band }) => band && `${percent(band.pd_lower, 2)} to ${percent(band.pd_upper, 2)}`,
    },
    {
      title: "Rate at today's stress",
      show: ({ now }) => now.annual_failure_rate,
      format: percent,
    },
    { key: "change", title: "On a year ago", format: times },
    some(({ now }) => now.sri) && {
      title: "Systemic risk",
      whole: true,
      show: ({ now }) => [fixed(now.sri), " ", regimeBadge(now)],
    },
    some(({ now }) => now.deviation) && {
      title: "Early warning",
      whole: true,
      show: ({ now }) => [
        deviationText(now.deviation),
        " ",
        now.warning && badge("Warning", "bad"),
      ],
    },
  ];
  const help =
    "The PD allows for what the next year may bring. The rate beside it is what a year at today's stress would give.";
  return card({ title: "Today", help }, table("Side by side", columns.filter(Boolean), levels));
}

function historyCards(levels, range, csv) {
  const riskiest = levels.toSorted((a, b) => b.pd - a.pd).slice(0, SERIES_COLOURS);
  const shown = levels
    .filter((level) => riskiest.includes(level))
    .map(({ name, rows }) => ({ name, rows: range.within(rows) }))
    .filter(({ rows }) => rows.length);
  const all = shown.flatMap(({ rows }) => rows);
  const through = (title, help, key, layout) => {
    if (all.every((row) => row[key] === null)) return null;
    const agree = (rows) => rows.every((row) => Math.abs(row[key] - rows[0][key]) < 1e-9);
    const isCommon =
      shown.length > 1 && [...Map.groupBy(all, (row) => row.period).values()].every(agree);
    if (isCommon)
      return h("p.muted", `${title}: the model gives them all the same, which the overview shows.`);
    const traces = shown.map(({ name, rows }, tone) =>
      line(
        name,
        timeline(rows).x,
        rows.map((row) => row[key]),
        tone,
      ),
    );
    return card(
      { title, help },
      legend(shown.map(({ name }, tone) => [name, colour(tone)])),
      chart(`${title}, side by side`, traces, {
        x: timeline(shown[0].rows).axis,
        height: 300,
        ...layout,
      }),
      riskiest.length < levels.length &&
        h("p.small.muted", `The ${riskiest.length} of ${levels.length} with the highest PDs.`),
      figures(all, { keys: ["period", "cell", key], csv }),
    );
  };
  const means = shown.map(
    ({ rows }) => rows.reduce((sum, row) => sum + row.annual_failure_rate, 0) / rows.length,
  );
  return [
    through(
      "Default rate",
      "The share that would default in a year, if stress stayed as it was.",
      "annual_failure_rate",
      { y: rates("Share, a year", means) },
    ),
    through("Systemic risk indicator", "Each against its own cycle.", "sri", {
      y: numbers("Indicator, 0 to 1", { range: [0, 1.01], dtick: 0.2, zeroline: false }),
      shapes: [shade(CRISIS, 1, "bad"), shade(0, EXUBERANCE, "caution")],
    }),
  ];
}
