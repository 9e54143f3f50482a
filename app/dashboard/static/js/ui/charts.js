// Charts in one style. Plotly's script is large, so it loads with the first of them.

import { calendarOf, dateOf } from "../format.js";
import { failure } from "./cards.js";
import { h, svg } from "./dom.js";

export const SERIES_COLOURS = 8;

let script;

/** A colour of the theme by its name, or the n-th colour for series. */
export function colour(name, opacity = 1) {
  const variable = typeof name === "number" ? `--series-${name % SERIES_COLOURS}` : `--${name}`;
  const hex = getComputedStyle(document.documentElement).getPropertyValue(variable).trim();
  return `rgba(${hex.match(/\w\w/g).map((pair) => parseInt(pair, 16))},${opacity})`;
}

/** Plotly reads some HTML in its texts. */
export const plain = (text) =>
  String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export function line(name, x, y, tone = 0, style = {}) {
  const mode = x.length > 1 ? "lines" : "markers";
  return { name: plain(name), x, y, mode, line: { color: colour(tone), width: 1.8, ...style } };
}

export function band(x, lower, upper, tone = 0, opacity = 0.15) {
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  return [
    { ...edge, y: lower },
    { ...edge, y: upper, fill: "tonexty", fillcolor: colour(tone, opacity) },
  ];
}

export function bars(name, x, y, tone = 0, opacity = 0.85) {
  return { name: plain(name), x, y, type: "bar", marker: { color: colour(tone, opacity) } };
}

/** A shaded range of values, across the whole chart. */
export function shade(y0, y1, tone) {
  const across = { xref: "paper", x0: 0, x1: 1, y0, y1 };
  return {
    type: "rect",
    layer: "below",
    line: { width: 0 },
    fillcolor: colour(tone, 0.1),
    ...across,
  };
}

/** Axes. Each names its unit. */
export const numbers = (title, more) => ({
  title,
  tickformat: ",~g",
  hoverformat: ",.4~g",
  ...more,
});
export const shares = (title, more) => ({
  title,
  tickformat: ".3~p",
  hoverformat: ".3~p",
  rangemode: "tozero",
  ...more,
});
export const amounts = (title, currency, more) => ({
  title: `${title}, in ${currency ?? "the portfolio's unit"}`,
  ...(currency ? { exponentformat: "B" } : { tickformat: ",.6~r", nticks: 5 }),
  hoverformat: ",.4~r",
  ...more,
});
/** Rates a hundred times apart would otherwise hide the lowest on the axis. */
export function rates(title, values) {
  const isSpread = Math.max(...values) > 20 * Math.min(...values);
  return isSpread
    ? shares(`${title}, logarithmic scale`, { type: "log", dtick: 1 })
    : shares(title);
}
export const steps = (title, last) => ({ title, tickformat: "d", ...(last <= 8 && { dtick: 1 }) });

/** The x values and the axis of rows that have a `period`. */
export function timeline(rows) {
  const { hover, perYear } = calendarOf(rows[0].period);
  const x = rows.map((row) => dateOf(row.period));
  // Left to itself, a short axis would mark days and months that are no periods.
  const ticks = x.length <= 3 * perYear + 2 && {
    tickformat: hover,
    tickvals: x.filter((_, k) => k % Math.ceil(x.length / 4) === 0),
  };
  return { x, axis: { type: "date", hoverformat: hover, ...ticks } };
}

/** Each entry is [label, colour], with a third part "area" for what is no line. */
export function legend(entries) {
  const item = ([label, background, kind = "line"]) =>
    h("li", h(`i.${kind}`, { style: { background } }), label);
  return h("ul.legend", entries.filter(Boolean).map(item));
}

/** A line of recent values, too small for an axis. */
export function sparkline(all) {
  const values = all.filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const points = values
    .map((value, k) => `${k},${high - low > 1e-6 ? (high - value) / (high - low) : 0.5}`)
    .join(" ");
  const box = {
    class: "sparkline",
    viewBox: `0 0 ${Math.max(values.length - 1, 1)} 1`,
    preserveAspectRatio: "none",
    "aria-hidden": "true",
  };
  return svg("svg", box, svg("polyline", { points, "vector-effect": "non-scaling-stroke" }));
}

/** `label` is for screen readers. Further options are those of plotly's layout. */
export function chart(label, traces, { x, y, height = 240, ...more }) {
  const element = h(".chart", {
    role: "img",
    "aria-label": label,
    style: { height: `${height}px` },
  });
  const layout = { ...frame(), height, xaxis: styled(x, false), yaxis: styled(y, true), ...more };
  const config = { displayModeBar: false, showTips: false };
  const observer = new ResizeObserver(async () => {
    try {
      const plotly = await loadPlotly();
      // One that was never drawn may still be waiting for the rest of its view.
      if (!element.isConnected && element.data) {
        observer.disconnect();
        plotly.purge(element);
      } else if (element.clientWidth) {
        await plotly.react(
          element,
          traces.flat(),
          { ...layout, width: element.clientWidth },
          config,
        );
      }
    } catch (error) {
      element.replaceWith(failure(error));
    }
  });
  observer.observe(element);
  return element;
}

function frame() {
  const family = getComputedStyle(document.body).fontFamily;
  return {
    font: { family, size: 11.5, color: colour("muted") },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    margin: { t: 8, r: 10, b: 26, l: 56 },
    showlegend: false,
    dragmode: false,
    hovermode: "x unified",
    // The nearest point answers, however far it is from the pointer.
    hoverdistance: -1,
    spikedistance: -1,
    hoverlabel: {
      bgcolor: colour("surface"),
      bordercolor: colour("line"),
      namelength: -1,
      font: { family, color: colour("ink") },
    },
  };
}

function styled({ title, ...more }, isValue) {
  return {
    ...(title && { title: { text: plain(title), standoff: 10, font: { size: 11.5 } } }),
    automargin: true,
    fixedrange: true,
    showgrid: isValue,
    gridcolor: colour("line"),
    zeroline: isValue,
    zerolinecolor: colour("edge"),
    ticklabelstandoff: 5,
    spikethickness: -2,
    spikecolor: colour("edge"),
    spikedash: "solid",
    ...more,
  };
}

function loadPlotly() {
  script ??= new Promise((resolve, reject) => {
    const onerror = () => {
      script = null;
      reject(new Error("The script for charts did not load."));
    };
    document.head.append(
      h("script", {
        src: "dashboard/plotly.min.js",
        onload: () => resolve(window.Plotly),
        onerror,
      }),
    );
  });
  return script;
}
