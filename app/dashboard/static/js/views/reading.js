// What the service understood of a panel's files.

import { count, whole } from "../format.js";
import { badge, facts, warnings } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { table } from "../ui/tables.js";

const MARKS = { ",": "comma", ".": "point", ";": "semicolon", "\t": "tab", " ": "space" };
const TABLE_COLUMNS = [
  { key: "table" },
  { title: "Rows", show: (row) => whole(row.rows) },
  { title: "Periods", show: (row) => `${row.first_period} to ${row.last_period}`, whole: true },
  { title: "Columns", show: (row) => row.columns.join(", ") },
];
const FILE_COLUMNS = [
  { key: "header", title: "In the file" },
  { title: "Used as", show: (row) => row.used_as ?? h("span.muted", "not used") },
  { key: "type" },
  { key: "unit" },
];

export function reading({ report, warnings: notices }) {
  const labels = Object.entries(report.rating_labels).map(
    ([label, rating]) => `${label} as ${rating}`,
  );
  return h(
    ".stack",
    warnings(notices, { open: true }),
    table("Tables", TABLE_COLUMNS, report.tables),
    report.ratings.length > 0 &&
      h("p.small", `Rating scale, best first: ${report.ratings.join(", ")}.`),
    labels.length > 0 && h("p.small", `Ratings read as others: ${labels.join(", ")}.`),
    h(".stack.tight", report.files.map(file)),
  );
}

function file(read) {
  const reasons = (verb, list) =>
    list.map(({ reason, count: n, first_rows: first }) => {
      const rows = first.length ? ` (${first.join(", ")}${n > first.length ? ", …" : ""})` : "";
      return h("li", `${verb} ${count(n, "row")}: ${reason}${rows}`);
    });
  const told = [...reasons("Dropped", read.dropped), ...reasons("Changed", read.changed)];
  const used = badge(
    `${whole(read.rows_used)} of ${count(read.rows_read, "row")} used`,
    told.length ? "caution" : "good",
  );
  return h(
    "details",
    { open: told.length > 0 },
    h("summary", `${read.file} `, used),
    h(
      ".stack",
      facts({
        Table: read.table,
        Format: read.format,
        Sheet: read.sheet,
        Encoding: read.encoding,
        Separator: MARKS[read.separator] ?? read.separator,
        "Decimal mark": MARKS[read.decimal],
        Layout: read.layout,
        Dates: read.frequency,
      }),
      told.length > 0 && h("ul.small", told),
      table(`Columns of ${read.file}`, FILE_COLUMNS, read.columns),
    ),
  );
}
