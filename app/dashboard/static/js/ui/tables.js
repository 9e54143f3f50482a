// Tables that fit their card, or scroll within it, by keyboard too.

import { cellName, figure, whole, words } from "../format.js";
import { h } from "./dom.js";

const MOST_ROWS = 2500;
const ROWS_IN_SIGHT = 12;
const NARROW = 560;

/** A column has a `key` or a function `show` of the row, and may have a `title` and a `format`.
 * One with a `format` or `number` is set to the right. A `grid` keeps its columns at any width. */
export function table(label, columns, rows, { grid = false } = {}) {
  const kind = (column) =>
    column.format || column.number ? ".number" : column.whole ? ".whole" : "";
  const titleOf = (column) => column.title ?? words(column.key);
  const title = (column) => h(`th${kind(column)}`, { scope: "col" }, titleOf(column));
  const cell = (column, row) => {
    const value = column.show ? column.show(row) : row[column.key];
    const content = column.format ? column.format(value) : (value ?? "–");
    return h(`td${kind(column)}`, { "data-title": titleOf(column) }, content);
  };
  const body = rows.slice(0, MOST_ROWS).map((row) =>
    h(
      "tr",
      columns.map((column) => cell(column, row)),
    ),
  );
  const box = h(
    rows.length > ROWS_IN_SIGHT ? ".scroll.long" : ".scroll",
    { tabindex: 0, role: "region", "aria-label": label },
    h("table", h("thead", h("tr", columns.map(title))), h("tbody", body)),
  );
  if (!grid) stackIfCut(box);
  const part = rows.length > MOST_ROWS ? `The first ${whole(MOST_ROWS)} of ` : "";
  return [
    box,
    rows.length > ROWS_IN_SIGHT &&
      h("p.muted.small", `${part}${whole(rows.length)} rows. Scroll for more.`),
  ];
}

/** Where a narrow screen would cut its figures off, each row becomes a block of labelled ones. */
function stackIfCut(box) {
  let width;
  const fit = () => {
    box.classList.remove("stacked");
    box.classList.toggle("stacked", width < NARROW && box.scrollWidth > box.clientWidth);
  };
  new ResizeObserver(() => {
    if (width !== (width = box.offsetWidth)) requestAnimationFrame(fit);
  }).observe(box);
}

/** Any rows of the API, with the columns that they come with. */
export function rowsTable(label, rows) {
  const columns = Object.keys(rows[0] ?? {}).map((key) => {
    if (rows.some((row) => typeof row[key] === "number"))
      return { key, title: key, format: figure };
    const show = (row) => (key === "cell" ? cellName(row.cell) : row[key]?.toString());
    return { title: key, show, whole: true };
  });
  return table(label, columns, rows, { grid: true });
}
