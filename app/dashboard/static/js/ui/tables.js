// Tables that scroll within their card, by keyboard too.

import { cellName, figure, whole, words } from "../format.js";
import { h } from "./dom.js";

const MOST_ROWS = 2500;
const ROWS_IN_SIGHT = 12;

/** A column has a `key` or a function `show` of the row, and may have a `title` and a `format`.
 * One with a `format` or `number` is set to the right. */
export function table(label, columns, rows) {
  const kind = (column) =>
    column.format || column.number ? ".number" : column.whole ? ".whole" : "";
  const title = (column) =>
    h(`th${kind(column)}`, { scope: "col" }, column.title ?? words(column.key));
  const cell = (column, row) => {
    const value = column.show ? column.show(row) : row[column.key];
    return h(`td${kind(column)}`, column.format ? column.format(value) : (value ?? "–"));
  };
  const body = rows.slice(0, MOST_ROWS).map((row) =>
    h(
      "tr",
      columns.map((column) => cell(column, row)),
    ),
  );
  const grid = h("table", h("thead", h("tr", columns.map(title))), h("tbody", body));
  const part = rows.length > MOST_ROWS ? `The first ${whole(MOST_ROWS)} of ` : "";
  return [
    h(".scroll", { tabindex: 0, role: "region", "aria-label": label }, grid),
    rows.length > ROWS_IN_SIGHT &&
      h("p.muted.small", `${part}${whole(rows.length)} rows. Scroll for more.`),
  ];
}

/** Any rows of the API, with the columns that they come with. */
export function rowsTable(label, rows) {
  const columns = Object.keys(rows[0] ?? {}).map((key) => {
    if (rows.some((row) => typeof row[key] === "number"))
      return { key, title: key, format: figure };
    const show = (row) => (key === "cell" ? cellName(row.cell) : row[key]?.toString());
    return { title: key, show, whole: true };
  });
  return table(label, columns, rows);
}
