// Provision runs: the total, why it moved, and its stages, segments and scenarios.

import { post, route } from "../api.js";
import {
  count,
  exactly,
  label,
  listing,
  moneyIn,
  percent,
  periodName,
  signed,
  whole,
} from "../format.js";
import { chosen, go } from "../place.js";
import { card, downloader, emphasis, heading, nothing, tile, warnings } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { effects, largestFirst } from "../ui/effects.js";
import { field, form, input, picker, select, submitButton } from "../ui/forms.js";
import { table } from "../ui/tables.js";
import { amountsNote, latestRuns, outdated, portfolioFields, runName, runsOf } from "./runs.js";
import { stressFields } from "./stress.js";

const KIND = "provision-run";
const STANDARDS = { ifrs9: "IFRS 9", cecl: "CECL" };
const STAGES = { 1: "Performing", 2: "Risk has risen", 3: "In default" };

/** Each cause's name, that name within a sentence, and what it means. */
const CAUSES = {
  new_loans: ["New loans", "new loans"],
  repaid: ["Repaid loans", "repaid loans", "Or sold, or written off"],
  balances: ["Balances", "changed balances", "Drawn and undrawn amounts"],
  time: ["The passing of time", "the passing of time", "Shorter remaining lives, and extensions"],
  terms: ["Terms", "changed terms", "Own LGDs, rates and schedules"],
  ratings: ["Ratings", "changed ratings", "And own PDs"],
  stage_transfers: ["Stage transfers", "stage transfers"],
  new_data: ["New data", "new data", "What the economy and defaults did since"],
  scenarios: ["Scenarios", "new scenarios"],
  weights: ["Scenario weights", "new scenario weights"],
  model: ["The model", "a new model"],
  settings: ["Settings", "changed settings", "The standard, paths, seed or software"],
};

export async function provisions(context) {
  const show = (runs) => (runs.length ? report(runs, context.model) : nothingYet());
  return Promise.all([latestRuns(KIND, context, show), starting(context)]);
}

const nothingYet = () => [
  heading("Provisions", "A loan tape's stages and expected credit losses, and why they moved."),
  nothing("No provision run of this model yet", "Start one below."),
];

function report(runs, model) {
  const job = chosen(
    "run",
    runs.map((each) => each.job),
  );
  const run = runs.find((each) => each.job === job);
  const { total } = run;
  const money = moneyIn(run.currency);
  const file = (text, name) => downloader(text, route(["jobs", job, "files", name]), name);
  const lead = `${reason(run, money)}${count(total.loans, "loan")} under ${STANDARDS[run.standard]}, at the end of ${periodName(run.last_period)}. ${amountsNote(run)}`;
  const stage = ({ stage: n, loans, ead, ecl, coverage }) =>
    tile(
      `Stage ${n}: ${STAGES[n].toLowerCase()}`,
      { text: money(ecl) },
      h("p.small", `covering ${percent(coverage)} of ${money(ead)}`),
      h("p.small.muted", count(loans, "loan")),
    );
  return [
    heading(
      outcome(run, money),
      lead,
      picker(
        "Run",
        "run",
        runs.map((each) => [each.job, runName(each, "Provisions")]),
        job,
      ),
    ),
    h(
      ".tiles",
      tile(
        "Provisions",
        { text: money(total.ecl) },
        h("p.small", `covering ${percent(total.coverage)} of ${money(total.ead)}`),
        h("p.small.muted", `± ${money(total.ecl_se)} from simulation`),
      ),
      run.stages.map(stage),
    ),
    warnings([...outdated([run], model), ...run.warnings]),
    h(
      ".columns",
      movementCard(run, money),
      transfersCard(run, money),
      segmentsCard(run, money),
      scenariosCard(run, money),
    ),
    h(".row", file("Download the workbook", "run.xlsx"), file("Download every loan", "loans.csv")),
  ];
}

function outcome({ total, opening }, money) {
  const [before, after] = [money(opening?.ecl), money(total.ecl)];
  if (!opening) return `Provisions are ${after}, or ${percent(total.coverage)} of the exposure`;
  if (before === after) return `Provisions stayed at ${after}`;
  return [
    "Provisions ",
    total.ecl > opening.ecl ? emphasis("rose", "bad") : emphasis("fell", "good"),
    ` from ${before} to ${after}`,
  ];
}

const causesOf = ({ movement }) =>
  (movement ?? [])
    .filter(({ change }) => change)
    .map(({ cause, change }) => {
      const [name, phrase, note] = CAUSES[cause];
      return { name, phrase, note, value: change };
    });

function reason(run, money) {
  const largest = largestFirst(causesOf(run)).slice(0, 2);
  const named = listing(largest.map(({ phrase, value }) => `${phrase} (${signed(value, money)})`));
  return named && `The largest ${largest.length > 1 ? "causes are" : "cause is"} ${named}. `;
}

function movementCard(run, money) {
  const { opening, total } = run;
  if (!opening) return null;
  const rows = [...causesOf(run), { name: "In all", value: total.ecl - opening.ecl, total: true }];
  const help = `From ${money(opening.ecl)} at the end of ${periodName(opening.last_period)}. The causes are taken in this order, and add up to the change.`;
  return card(
    { title: "Why they moved", help },
    effects(
      "Movement of the provisions",
      rows.map((row) => ({ ...row, text: signed(row.value, money) })),
    ),
  );
}

function transfersCard({ stage_matrix: moves }, money) {
  const name = ({ from, to }) =>
    from === null
      ? `New, in stage ${to}`
      : to === null
        ? `Repaid from stage ${from}`
        : from === to
          ? `Stayed in stage ${to}`
          : `Stage ${from} to ${to}`;
  const columns = [
    { title: "Move", show: name, whole: true },
    { key: "loans", format: whole },
    { key: "ecl_before", title: "Provision before", format: money },
    { key: "ecl", title: "Provision now", format: money },
  ];
  return (
    moves && card({ title: "Moves between stages" }, table("Moves between stages", columns, moves))
  );
}

function segmentsCard({ segments, movement_by_segment: moves }, money) {
  const changeOf = ({ segment }) =>
    moves.filter((row) => row.segment === segment).reduce((sum, row) => sum + row.change, 0);
  // A segment that has run off has only its movement left.
  const gone = [...new Set(moves?.map((row) => row.segment))].filter(
    (name) => !segments.some((row) => row.segment === name),
  );
  const rows = [...segments, ...gone.map((segment) => ({ segment, ead: 0, ecl: 0 }))];
  const columns = [
    { title: "Segment", show: (row) => row.segment ?? "No segment" },
    { key: "ead", title: "Exposure", format: money },
    { key: "ecl", title: "Provision", format: money },
    { key: "coverage", format: percent },
    ...(moves
      ? [{ title: "Change", number: true, show: (row) => signed(changeOf(row), money) }]
      : []),
  ];
  return rows.length > 1 && card({ title: "Segments" }, table("Segments", columns, rows));
}

function scenariosCard({ scenarios }, money) {
  const row = ({ name, weight, ecl }) => ({
    name: label(name),
    note: `Weight ${exactly(weight)}`,
    value: ecl,
    text: money(ecl),
    tone: "neutral",
  });
  const help =
    "The provision under each, with the loans in the stages that the weighted scenarios gave.";
  return (
    scenarios.length > 1 &&
    card({ title: "Scenarios", help }, effects("Provision by scenario", scenarios.map(row)))
  );
}

async function starting(context) {
  const { model } = context;
  const [portfolio, stress, earlier] = await Promise.all([
    portfolioFields(context, {
      kind: KIND,
      hint: "A row a loan: its id, the model's attributes such as rating, ead and maturity.",
    }),
    stressFields(context, { usual: "" }),
    // After a refit, the last quarter's run is another model's.
    runsOf(KIND),
  ]);
  const own = earlier.find((run) => run.model === model.id);
  const previous = select(
    "previous",
    [["", "Nothing"], ...earlier.map((run) => [run.job, runName(run, "Provisions")])],
    own?.job,
  );
  const standard = select("standard", Object.entries(STANDARDS), own?.standard);
  const weight = input("weight", {
    type: "number",
    min: 1,
    max: 99,
    step: "any",
    required: true,
    value: 30,
  });
  const name = input("run-name", { maxlength: 200, value: periodName(model.last_period) });

  const submit = async ({ wait }) => {
    const [stressed, share] = [await stress.request(), weight.valueAsNumber / 100];
    const job = await post(route(["models", model.id, "provision-runs"]), {
      portfolio: await portfolio.id(),
      standard: standard.value,
      previous: previous.value || null,
      name: name.value.trim() || null,
      ...(stressed && {
        scenarios: [
          { name: "The model's own outlook", weight: 1 - share },
          { ...stressed, weight: share },
        ],
      }),
    });
    await wait(job, "Providing");
    if (!name.isConnected) return;
    go("provisions", { run: job.id });
    scrollTo(0, 0);
  };
  const help =
    "It stages by the usual rules. For other rules, or several scenarios, use the command line or the client.";
  return card(
    { title: "Start a provision run", help },
    form(
      submit,
      h(
        ".fields",
        portfolio.elements,
        field("Explain the movement since", previous),
        field("Standard", standard),
        field("Name of the run", name),
        stress.elements,
        stress.whenChosen(field("Its weight, in percent", weight)),
      ),
      h("p", submitButton("Run")),
    ),
  );
}
