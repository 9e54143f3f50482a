// What drives the cycle: each macro series by its own name, and what the economy does not explain.

import { get } from "../api.js";
import { figure, listing, percent, seriesName, times, words } from "../format.js";
import { linkTo } from "../place.js";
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
import { bars, chart, colour, legend, line, SERIES_COLOURS, timeline } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { effects, largestFirst } from "../ui/effects.js";
import { dates } from "./dates.js";
import { cells } from "./selection.js";
import { when } from "./verdict.js";

const MOST_DRIVERS = SERIES_COLOURS - 1;
const IN_BRIEF = 4;
/** In log-odds: about 1% of the odds. */
const NEGLIGIBLE = 0.01;

/** What is no macro series: its name, that name within a sentence, and what it means. */
const SOURCES = {
  frailty: ["Frailty", "frailty", "Credit stress that no series explains"],
  industry: ["Industry factors", "the industries' own stress"],
  lgd: ["LGD factors", "the LGD factors"],
  contagion: ["Contagion", "contagion", "Recent defaults of other firms"],
  cell: ["Single groups", "stress in single groups of firms", "Apart from the common cycle"],
  economy: ["The economy, beyond any one series", "the economy as a whole"],
};

const sum = (values) => values.reduce((total, value) => total + value, 0);
const typical = (values) => Math.sqrt(sum(values.map((value) => value ** 2)) / values.length);
const multiple = (logOdds) => times(Math.exp(logOdds));

/** The `periods` whose signal is known, and each driver's part of it in those, the largest first. */
async function split(at, where) {
  const path = at("signal-sources", { where, by_series: true });
  const answer = await get(path);
  const periods = answer.rows.filter((row) => row.signal !== null);
  const series = [...Map.groupBy(answer.series, (row) => row.series)].map(([name, rows]) => {
    const known = new Map(rows.map((row) => [row.period, row.value]));
    const values = periods.map(({ period }) => known.get(period) ?? 0);
    return { name: seriesName(name), phrase: seriesName(name), values };
  });
  const others = Object.entries(SOURCES).map(([key, [name, phrase, note]]) => {
    const unsplit = (row, t) =>
      row.macro + row.covariates - sum(series.map(({ values }) => values[t]));
    return {
      name,
      phrase,
      note,
      values: periods.map(key === "economy" ? unsplit : (row) => row[key] ?? 0),
    };
  });
  const parts = [...series, ...others].filter(({ values }) => typical(values) > 1e-9);
  parts.sort((a, b) => typical(b.values) - typical(a.values));
  return { periods, parts, path, warnings: answer.warnings };
}

/** At most so many parts: the last takes all the rest. */
function fewest(parts, most) {
  if (parts.length <= most) return parts;
  const rest = parts.slice(most - 1);
  const values = rest[0].values.map((_, t) => sum(rest.map((part) => part.values[t])));
  return [...parts.slice(0, most - 1), { name: `${rest.length} others`, values }];
}

const latest = (parts) => parts.map((part) => ({ ...part, value: part.values.at(-1) }));

function todayBars(parts, most) {
  const own = latest(fewest(largestFirst(latest(parts)), most));
  const rows = [
    ...own,
    { name: "Together", value: sum(own.map(({ value }) => value)), total: true },
  ];
  const row = (each) => ({
    ...each,
    text: multiple(each.value),
  });
  return effects("What each driver does to the odds of default", rows.map(row));
}

function conclusion(parts) {
  const [first] = largestFirst(latest(parts));
  if (Math.abs(first.value) < NEGLIGIBLE)
    return ["Nothing moves credit risk far from its usual level"];
  const verb = first.value > 0 ? emphasis("raises", "bad") : emphasis("lowers", "good");
  return [`The strongest driver is ${first.phrase}, which `, verb, " credit risk"];
}

/** The overview's summary. */
export function driversCard({ at }, where) {
  const load = async () => {
    const { parts } = await split(at, where);
    if (!parts.length) return h("p.muted", "Nothing in this model moves with the cycle.");
    return [
      h("p", conclusion(parts), ". Each multiplies the odds of default:"),
      todayBars(parts, IN_BRIEF),
    ];
  };
  const controls = h("a.link.small", { href: linkTo("drivers") }, "All drivers");
  return card({ title: "What drives the cycle now", controls }, later(load));
}

export async function drivers({ model, at }) {
  const { where, who, fields } = await cells(at);
  const found = await split(at, where).catch((error) => error);
  const plain = heading("Drivers", "What moves credit risk.", fields);
  if (found instanceof Error) return [plain, failure(found)];
  const { periods, parts, path } = found;
  if (!parts.length)
    return [
      plain,
      nothing(
        "Nothing in this model moves with the cycle",
        "Fit one with a factor or with macro series.",
      ),
    ];

  const range = dates(periods);
  const kept = new Set(range.within(periods));
  const within = (part) => ({
    ...part,
    values: part.values.filter((_, t) => kept.has(periods[t])),
  });
  const now = when(periods.at(-1).period, model);
  const total = sum(latest(parts).map(({ value }) => value));
  const leading = listing(parts.slice(0, 2).map(({ phrase }) => phrase));
  const lead = `${who}: together the drivers put the odds of default at ${multiple(total).slice(2)} times their usual level. Over the whole history, ${leading} mattered most.`;
  const help = `What each multiplies the odds of default by, against standing at its usual level. These are the model's associations, not proof of cause.`;
  const { variance_shares: shares } = await get(at("indicators", { where }));
  return [
    heading([conclusion(parts), ` ${now}`], lead, fields),
    warnings(found.warnings),
    card({ title: `The drivers ${now}`, help }, todayBars(parts, 2 * MOST_DRIVERS)),
    range.bar,
    historyCard([...kept], fewest(parts, MOST_DRIVERS).map(within), { path, name: "sources.csv" }),
    h(".columns", strengthCard(parts.map(within), range.years), sharesCard(shares)),
  ];
}

function historyCard(periods, parts, csv) {
  const { x, axis } = timeline(periods);
  const totals = periods.map((_, t) => sum(parts.map(({ values }) => values[t])));
  const told = (trace) => ({
    ...trace,
    text: trace.y.map(multiple),
    textposition: "none",
    hovertemplate: "%{text}",
  });
  const traces = [
    ...parts.map(({ name, values }, tone) => bars(name, x, values, tone, 0.8)),
    line("Together", x, totals, "ink", { width: 1.4 }),
  ];
  const reach = Math.max(
    ...periods.map((_, t) => sum(parts.map(({ values }) => Math.abs(values[t])))),
  );
  const step = [1.05, 1.25, 2, 5, 10].find((each) => reach < 4.5 * Math.log(each)) ?? 100;
  const tickvals = Array.from({ length: 11 }, (_, k) => (k - 5) * Math.log(step));
  const rows = periods.map(({ period }, t) => ({
    period,
    ...Object.fromEntries(parts.map(({ name, values }) => [`× ${name}`, Math.exp(values[t])])),
    together: Math.exp(totals[t]),
  }));
  return card(
    {
      title: "The cycle, driver by driver",
      help: "Bars above × 1 raise the odds of default, and bars below it lower them.",
    },
    legend([
      ...parts.map(({ name }, tone) => [name, colour(tone, 0.8), "area"]),
      ["Together", colour("ink")],
    ]),
    chart("Drivers through time", traces.map(told), {
      x: axis,
      y: {
        title: "Odds of default, against usual",
        tickvals,
        ticktext: tickvals.map((tick) => `× ${figure(Math.exp(tick), 2)}`),
      },
      barmode: "relative",
      bargap: 0,
      height: 340,
    }),
    figures(rows, { csv }),
  );
}

function strengthCard(parts, years) {
  const rows = largestFirst(parts.map(({ name, values }) => ({ name, value: typical(values) })));
  const row = (each) => ({ ...each, tone: "neutral", text: multiple(each.value) });
  return card(
    {
      title: `Which mattered most, ${years}`,
      help: "How far each typically moved the odds of default, up or down.",
    },
    effects("Typical size of each driver", rows.slice(0, 2 * MOST_DRIVERS).map(row)),
  );
}

function sharesCard(shares) {
  const parts = Object.entries(shares ?? {}).filter(([, share]) => share > 0);
  const row = ([kind, value]) => ({
    name: `${kind === "lgd" ? "LGD" : words(kind)} factors`,
    value,
    tone: "neutral",
    text: percent(value),
  });
  return (
    parts.length > 1 &&
    card(
      {
        title: "Shares of the variance",
        help: "Each kind of factor's share of the long-run variance of these firms' credit risk.",
      },
      effects("Shares of the variance", parts.map(row)),
    )
  );
}
