// The range of dates, which follows the user from view to view as `from=2005&to=2012`.

import { choose, chosen } from "../place.js";
import { h } from "../ui/dom.js";
import { field, select } from "../ui/forms.js";

const yearOf = (row) => row.period.slice(0, 4);

/** `within(rows)` keeps the rows in the range. The `fields` set it, among the years of `all`,
 * and `bar` has them under a heading. */
export function dates(all) {
  const years = [...new Set(all.map(yearOf))].sort();
  const [from, to] = [chosen("from", years), chosen("to", years, years.at(-1))].sort();
  const end = (label, name, year, open, options) => {
    // A range that runs to the end of the data goes on doing so after an update.
    const onchange = ({ target }) =>
      choose({ [name]: target.value === open ? null : target.value });
    return field(label, select(`choose-${name}`, options, year, { onchange }));
  };
  const fields = [
    end(
      "From",
      "from",
      from,
      years[0],
      years.filter((year) => year <= to),
    ),
    end(
      "To",
      "to",
      to,
      years.at(-1),
      years.filter((year) => year >= from),
    ),
  ];
  const isWhole = from === years[0] && to === years.at(-1);
  const onclick = () => choose({ from: null, to: null });
  const whole = !isWhole && h("button.link.small", { type: "button", onclick }, "All years");
  const controls = h(".row.dates", whole, fields);
  return {
    within: (rows) => rows.filter((row) => yearOf(row) >= from && yearOf(row) <= to),
    years: from === to ? from : `${from} to ${to}`,
    fields: controls,
    bar: h(".row.section", h("h2", "Through time"), controls),
  };
}
