// The first screen: where the credit cycle stands, what moved it, and its history.

import { get } from "../api.js";
import { calendarOf, exactly, fixed, percent } from "../format.js";
import { chosen, linkTo } from "../place.js";
import { badge, card, failure, figures, heading, tile, warnings } from "../ui/cards.js";
import {
  chart,
  colour,
  legend,
  line,
  numbers,
  shade,
  shares,
  sparkline,
  timeline,
} from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { picker } from "../ui/forms.js";
import { raisedAlerts } from "./alerts.js";
import { changesCard } from "./changes.js";
import { dates } from "./dates.js";
import { driversCard } from "./drivers.js";
import { isChoice, kindOf } from "./makeup.js";
import { meanOf } from "./outlook.js";
import { cells } from "./selection.js";
import {
  CRISIS,
  deviationText,
  EXUBERANCE,
  regimeBadge,
  usualLevel,
  verdict,
  WARNING,
} from "./verdict.js";

const THRESHOLDS = [0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5];
const SPARKLINE_YEARS = 10;

const valuesOf = (rows, key) => rows.map((row) => row[key]);

export async function overview(context) {
  const { model, at } = context;
  const { where, who, fields } = await cells(at);
  const usual = await get(at("indicators", { where })).catch((error) => error);
  if (usual instanceof Error)
    return [heading("Overview", "Choose other cells.", fields), failure(usual)];

  const threshold = chosen("threshold", THRESHOLDS, badYear(usual.rows));
  const countsFirms = usual.rows.some((row) => row.joint_failure !== null);
  const path = at("indicators", { where, threshold });
  // The indicators are shown even if what looks ahead is refused, as for cells with no firms today.
  const ahead = (step, query) => get(at(step, { where, ...query })).catch((error) => error);
  const [answer, forecast, joint, alerts] = await Promise.all([
    get(path),
    ahead("forecast"),
    countsFirms ? ahead("joint-failure", { thresholds: threshold }) : {},
    raisedAlerts(context),
  ]);
  const { rows } = answer;
  const coming = {
    pd: forecast.rows ? meanOf(forecast.rows) : null,
    joint: joint.integrated?.[0].probability,
    // The paths cannot show anything rarer.
    least: 1 / joint.paths,
    threshold: countsFirms && threshold,
  };
  const said = [answer, forecast, joint].flatMap((each) =>
    each instanceof Error ? { message: each.message } : (each.warnings ?? []),
  );
  const [title, lead] = verdict(rows, who, model);
  const choices = model.warnings.some(isChoice) && [
    h("br"),
    `${kindOf(model)}: `,
    h("a.link", { href: linkTo("estimates") }, "see what it chose, and why"),
  ];
  const range = dates(rows);
  return [
    heading(title, [lead, choices], fields),
    alerts,
    tiles(rows, model, coming),
    warnings(said),
    h(".columns", changesCard(context, where), driversCard(context, where)),
    range.bar,
    history(range.within(rows), model, coming, { path, name: "indicators.csv" }),
  ];
}

/** The threshold nearest to a bad year's failures. Far from that, joint failure is always 0 or 1. */
function badYear(rows) {
  const rates = valuesOf(rows, "annual_failure_rate").sort((a, b) => a - b);
  const yearly = rates[Math.floor(CRISIS * rates.length)];
  const distance = (threshold) => Math.abs(Math.log(threshold / yearly));
  return THRESHOLDS.reduce((best, each) => (distance(each) < distance(best) ? each : best));
}

/** The risks lead with the figure over the coming year's paths. That at today's stress leaves out
 * the chance that things change, which can be most of it. */
function tiles(rows, model, { pd, joint, least, threshold }) {
  const { perYear } = calendarOf(model.last_period);
  const [now, before] = [rows.at(-1), rows.at(-1 - perYear)];
  const recent = (key) => sparkline(valuesOf(rows.slice(-SPARKLINE_YEARS * perYear), key));
  const indicator = (title, key, format, meaning, mark) =>
    now[key] !== null &&
    tile(
      title,
      { text: format(now[key]), badge: mark },
      h("p.small", meaning),
      before && h("p.small.muted", `${format(before[key])} a year ago`),
      recent(key),
    );
  const risk = (title, text, meaning, key) =>
    tile(
      title,
      { text },
      h("p.small", meaning),
      h("p.small.muted", `${percent(now[key])} at today's stress`),
      recent(key),
    );
  const warning = badge(now.warning ? "Warning" : "Off", now.warning ? "bad" : "good");
  return h(
    ".tiles",
    indicator("Systemic risk indicator", "sri", fixed, "0 is calm, 1 is extreme", regimeBadge(now)),
    indicator("Early warning", "deviation", deviationText, `warns beyond ±${WARNING}`, warning),
    risk("One-year PD", percent(pd), "expected to default in the next year", "annual_failure_rate"),
    threshold &&
      risk(
        "Joint failure",
        joint != null && joint < least ? `<${exactly(least)}` : percent(joint),
        `chance that ${exactly(threshold)} or more fail in the next year`,
        "joint_failure",
      ),
    threshold &&
      indicator(
        "Banking stability index",
        "bsi",
        fixed,
        "in 100 fail if one does, at today's stress",
      ),
  );
}

function history(rows, model, { threshold }, csv) {
  const { unit } = calendarOf(model.last_period);
  const { x, axis } = timeline(rows);
  const through = (heading, key, layout, entries) =>
    rows.some((row) => row[key] !== null) &&
    card(
      heading,
      entries && legend(entries),
      chart(`${heading.title} through time`, [line(heading.title, x, valuesOf(rows, key))], {
        x: axis,
        ...layout,
      }),
      figures(rows, { keys: ["period", key], csv }),
    );
  const reach = 1.1 * Math.max(2 * WARNING, ...valuesOf(rows, "deviation").map(Math.abs));
  const thresholds = THRESHOLDS.map((p) => [p, `${exactly(p)} of firms`]);
  return [
    through(
      {
        title: "Systemic risk indicator",
        help: "Where stress stands among all that the model thinks possible. Very low values matter too, since risk builds up in booms.",
      },
      "sri",
      {
        y: numbers("Indicator, 0 to 1", { range: [0, 1.01], dtick: 0.2, zeroline: false }),
        shapes: [shade(CRISIS, 1, "bad"), shade(0, EXUBERANCE, "caution")],
        height: 290,
      },
      [
        ["Indicator", colour(0)],
        [`Crisis, above ${CRISIS}`, colour("bad", 0.2), "area"],
        [`Exuberance, below ${EXUBERANCE}`, colour("caution", 0.2), "area"],
      ],
    ),
    h(
      ".columns",
      through(
        {
          title: "Early warning",
          help: `How far credit risk lies above or below ${usualLevel(model)}. The warning is on in the shaded zones.`,
        },
        "deviation",
        {
          y: numbers("Standard deviations", { range: [-reach, reach] }),
          shapes: [shade(WARNING, reach, "bad"), shade(-reach, -WARNING, "bad")],
        },
      ),
      through(
        {
          title: "Default rate",
          help: `The share that would default in a year, if stress stayed as it was in each ${unit}.`,
        },
        "annual_failure_rate",
        { y: shares("Share, a year") },
      ),
      through(
        {
          title: "Joint failure",
          help: `The chance that at least ${exactly(threshold)} of the firms fail in a year, if stress stayed as it was.`,
          controls: picker("At least", "threshold", thresholds, threshold),
        },
        "joint_failure",
        { y: shares("Probability") },
      ),
      threshold &&
        through(
          {
            title: "Banking stability index",
            help: "Of 100 such firms, how many fail in such a year, given that at least one does. Higher is less stable.",
          },
          "bsi",
          { y: numbers("Firms in 100") },
        ),
    ),
  ];
}
