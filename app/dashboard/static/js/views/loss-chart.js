// Loss distributions on one axis, each with its value at risk and expected shortfall.

import { amounts, chart, colour, plain, shares } from "../ui/charts.js";

const MOST_BINS = 100;

/** Each side is { name, tone, histogram, row, run, money }, with the measures in `row`. */
export function distribution(sides) {
  const [{ money, run }] = sides;
  const right =
    1.2 * Math.max(...sides.map(({ row }) => row.expected_shortfall ?? row.value_at_risk)) || 1;
  const decade = 10 ** Math.floor(Math.log10(right / MOST_BINS));
  const round = decade * [1, 2, 5, 10].find((k) => k * decade * MOST_BINS >= right);
  const finest = Math.min(...sides.map(({ histogram: { edges } }) => edges[1] - edges[0]));
  const width = Math.max(round, finest);
  const traces = sides.map(({ name, tone, histogram }) => ({
    ...outline(histogram, width),
    name: plain(name),
    mode: "lines",
    line: { color: colour(tone), width: 1.5, shape: "hv" },
    fill: "tozeroy",
    fillcolor: colour(tone, 0.22),
  }));
  const marks = sides
    .flatMap(({ row, tone }, k) => [
      {
        x: row.value_at_risk,
        text: `VaR<br>${money(row.value_at_risk)}`,
        tone,
        dash: "solid",
        // Near the axis there is no room on the left, so the label goes below the others.
        ...(row.value_at_risk < right / 5
          ? { side: "left", top: 0.59 - 0.2 * k }
          : { side: "right", top: 0.99 - 0.2 * k }),
      },
      {
        x: row.expected_shortfall,
        text: `ES<br>${money(row.expected_shortfall)}`,
        tone,
        dash: "dot",
        side: "left",
        top: 0.99 - 0.2 * k,
      },
    ])
    .filter(({ x }) => x !== null);
  const shapes = marks.map(({ x, tone, dash, top }) => ({
    type: "line",
    x0: x,
    x1: x,
    yref: "paper",
    y0: 0,
    y1: top,
    line: { color: colour(tone), width: 1.5, dash },
  }));
  const annotations = marks.map(({ x, text, tone, side, top }) => ({
    x,
    y: top,
    yref: "paper",
    xanchor: side,
    yanchor: "top",
    xshift: side === "left" ? 3 : -3,
    align: side,
    text,
    showarrow: false,
    bgcolor: colour("surface", 0.75),
    font: { color: colour(tone), weight: 600 },
  }));
  return chart("Loss distribution, with value at risk and expected shortfall", traces, {
    x: amounts("Loss", run.currency, { range: [0, right] }),
    y: shares(`Chance per ${money(width, 1)} of loss`),
    height: 340,
    shapes,
    annotations,
  });
}

/** Bins merged to at least `width`. Heights are shares per `width`, so that two runs compare. */
function outline(histogram, width) {
  // Weighted counts are rounded, and so lose the far tail. Early results have only counts.
  const [edges, counts] = [histogram.edges, histogram.shares ?? histogram.counts];
  const total = counts.reduce((sum, n) => sum + n, 0);
  const [x, y] = [[edges[0]], []];
  let paths = 0;
  counts.forEach((n, k) => {
    paths += n;
    const span = edges[k + 1] - x.at(-1);
    if (span < 0.999 * width && k < counts.length - 1) return;
    x.push(edges[k + 1]);
    y.push((paths / total) * Math.min(width / span, 1));
    paths = 0;
  });
  return { x, y: [...y, 0] };
}
