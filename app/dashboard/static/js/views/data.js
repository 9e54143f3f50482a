// Uploading files as a panel, and the panels that there are.

import { get, route, upload } from "../api.js";
import { label, moment, nameOf, words } from "../format.js";
import { go, here, linkTo } from "../place.js";
import { card, empty, heading } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { filePicker } from "../ui/files.js";
import { field, form, input, jsonIn, select, submitButton } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { fitting } from "./fitting.js";
import { reading } from "./reading.js";

const FREQUENCIES = [
  ["", "As in the files"],
  ...["monthly", "quarterly", "annual"].map((f) => [f, words(f)]),
];

export async function data() {
  const id = here().choices.get("panel");
  if (id) return onePanel(await get(route(["panels", id])));
  const { rows } = await get(route("panels"));
  const lead = "Upload your files as a panel, see how they were read, then fit a model to it.";
  return [heading("Data and fitting", lead), uploading(), panels(rows)];
}

function onePanel(panel) {
  const lead = `${words(panel.frequency)} panel, ${panel.first_period} to ${panel.last_period}.`;
  const back = h("a.button", { href: linkTo("data", { panel: null }) }, "All panels");
  return [heading(nameOf(panel), lead, back), card(READING, reading(panel)), fitting(panel)];
}

const READING = {
  title: "How the files were read",
  help: "Check the columns, the units and the dropped rows before you fit.",
};

function uploading() {
  const files = filePicker("files");
  const name = input("panel-name", { maxlength: 200 });
  const frequency = select("frequency", FREQUENCIES);
  const ratings = input("ratings", { placeholder: "IG, BB, B, CCC" });
  const more = h("textarea", {
    id: "options",
    rows: 6,
    spellcheck: "false",
    placeholder: '{"day_first": true}',
  });

  const submit = async ({ button }) => {
    const scale = ratings.value
      .split(",")
      .map((rating) => rating.trim())
      .filter(Boolean);
    const options = {
      name: label(files.chosen()[0][1].name),
      ...jsonIn(more, "More options"),
      ...(name.value && { name: name.value }),
      ...(frequency.value && { frequency: frequency.value }),
      ...(scale.length && { ratings: scale }),
    };
    if (button === "try") {
      const answer = await upload(route("panels", { dry_run: true }), files.chosen(), options);
      return [h("h2", "How the files would be read"), reading(answer)];
    }
    go("data", { panel: (await upload(route("panels"), files.chosen(), options)).id });
  };
  const help =
    "A panel needs default counts, rating transitions, a rating history or a list of defaults. Macro series, LGDs and EDFs add to it.";
  const hint =
    "JSON that names columns, filters rows or transforms series. When a file is ambiguous, the error names the option that settles it.";
  return card(
    { title: "New panel", help },
    form(
      submit,
      files.element,
      h(
        ".fields",
        field("Name", name),
        field("Frequency", frequency),
        field("Rating scale, best first", ratings),
      ),
      h("details", h("summary.small", "More options"), field("Options", more, hint)),
      h(
        ".row",
        submitButton("Upload"),
        h("button.button", { type: "submit", value: "try" }, "Try without storing"),
      ),
    ),
  );
}

function panels(rows) {
  const columns = [
    {
      title: "Panel",
      show: (row) => h("a", { href: linkTo("data", { panel: row.id }) }, nameOf(row)),
    },
    { title: "Periods", show: (row) => `${row.first_period} to ${row.last_period}`, whole: true },
    { title: "Tables", show: (row) => Object.keys(row.tables).join(", ") },
    { title: "Stored", show: (row) => moment(row.created_at), whole: true },
  ];
  const body = rows.length
    ? table("Panels", columns, rows)
    : empty("No panels yet", "The first one that you upload appears here.");
  return card(
    {
      title: "Panels",
      help: "Open one to fit a model to it. Each update of a model makes a new panel.",
    },
    body,
  );
}
