// Choosing files, and the table that each of them holds.

import { h } from "./dom.js";
import { field, input, mistake, select } from "./forms.js";

/** Each table, its label, and the file names that suggest it. The first match is offered. */
const TABLES = [
  ["transitions", "Rating transitions", /transition|migration/i],
  ["lgd", "Losses given default", /lgd/i],
  ["edf", "Expected default frequencies", /edf/i],
  ["events", "A list of dated defaults", /event|failure/i],
  ["exposures", "Exposures, for such a list", /exposure/i],
  ["defaults", "Default counts", /default/i],
  ["ratings", "A history of rating actions", /rating/i],
  ["macro", "Macro series", /macro/i],
];

/** `chosen()` gives [table, file] for each file. */
export function filePicker(id) {
  const tableOf = new Map();
  const list = h(".fields");
  let added = 0;

  const add = (file) => {
    const suggested = TABLES.find(([, , pattern]) => pattern.test(file.name))?.[0] ?? "";
    const options = [["", "Choose what it holds"], ...TABLES];
    const table = select(`${id}-${added++}`, options, suggested, { required: true });
    const onclick = () => {
      tableOf.delete(file);
      entry.remove();
      button.focus();
    };
    const remove = h(
      "button.link.small",
      { type: "button", onclick, "aria-label": `Remove ${file.name}` },
      "Remove",
    );
    const entry = h(".field", field(file.name, table), h("p", remove));
    tableOf.set(file, table);
    list.append(entry);
  };
  const onchange = () => {
    [...chooser.files].forEach(add);
    chooser.value = "";
  };
  const ondrop = (event) => {
    event.preventDefault();
    [...event.dataTransfer.files].forEach(add);
  };

  const chooser = input(id, { type: "file", multiple: true, hidden: true, onchange });
  const button = h(
    "button.button",
    { type: "button", onclick: () => chooser.click() },
    "Choose files",
  );
  const hint = h(
    "p.muted.small",
    "Or drop them here: CSV, Excel, Parquet or JSON, as you have them.",
  );
  const zone = h(
    ".drop.stack.tight",
    { ondrop, ondragover: (event) => event.preventDefault() },
    chooser,
    button,
    hint,
  );
  return {
    element: h(".stack", zone, list),
    chosen() {
      if (!tableOf.size) throw mistake("Choose at least one file.");
      return [...tableOf].map(([file, table]) => [table.value, file]);
    },
  };
}
