// What the views of simulations share: a model's past runs, and the choice of a portfolio.

import { get, post, route, upload } from "../api.js";
import { cellName, count, label, moment, moneyIn, nameOf, whole } from "../format.js";
import { here, linkTo } from "../place.js";
import { watch } from "../polling.js";
import { failure } from "../ui/cards.js";
import { fill, h } from "../ui/dom.js";
import { field, input, select } from "../ui/forms.js";

const LISTED_RUNS = 12;
const EXAMPLE = { count: 100, ead: 1_000_000, lgd: 0.5 };

const jobsOf = (kind, model) =>
  route("jobs", { kind, model: model?.id, status: "succeeded", limit: LISTED_RUNS });

const resultOf = async (job) => ({ ...(await get(job.result_url)), finished: job.finished_at });

/** The latest results of a kind, newest first: a model's, or without one the workspace's. */
export const runsOf = async (kind, model) =>
  Promise.all((await get(jobsOf(kind, model))).rows.map(resultOf));

/** What `show` makes of those, and of an older one that the URL names, kept up to date. */
export async function latestRuns(kind, { model, signal }, show) {
  const path = jobsOf(kind, model);
  const load = async ({ rows }) => {
    const named = here().choices.get("run");
    const older =
      named && !rows.some(({ id }) => id === named) ? [await get(route(["jobs", named]))] : [];
    const jobs = [...rows, ...older].filter((job) => job.kind === kind && job.result_url);
    return show(await Promise.all(jobs.map(resultOf)));
  };
  const first = await get(path);
  const slot = h(".stack", await load(first));
  watch(path, signal, async (jobs) => fill(slot, await load(jobs).catch(failure)), first);
  return slot;
}

export const runName = (run, otherwise) =>
  `${label(run.name) ?? otherwise}, ${moment(run.finished)}`;

export const amountsNote = ({ currency }) =>
  currency ? "" : "The portfolio names no currency, so amounts are in its own unit.";

export function lossTabs(current) {
  const tabs = { losses: "Loss distribution", reverse: "Reverse stress test" };
  const tab = ([view, title]) =>
    h("a", { href: linkTo(view), "aria-current": view === current && "true" }, title);
  return h(".tabs", Object.entries(tabs).map(tab));
}

/** Says so where a run is older than the model's data. */
export function outdated(runs, model) {
  const old = runs.find((run) => run && run.revision !== model.revision);
  const message =
    old &&
    `These figures come from revision ${old.revision}, with data to ${old.last_period}. The model is now at revision ${model.revision}.`;
  return old ? [{ message }] : [];
}

/** Fields for a stored portfolio, a file, or an example. `id()` stores it if need be. It opens on
 * the one that the model's last run of that `kind` used. */
export async function portfolioFields(
  { model, at },
  {
    optional = false,
    kind = "loss-simulation",
    hint = "A row a loan: the model's attributes, such as rating, and ead.",
  } = {},
) {
  const [{ rows }, runs] = await Promise.all([get(route("portfolios")), get(jobsOf(kind, model))]);
  const lastUsed = runs.rows[0] && (await get(runs.rows[0].result_url)).portfolio;
  const stored = rows.map((row) => [
    row.id,
    `${nameOf(row)} (${count(row.obligors, "obligor")}, ${moneyIn(row.currency)(row.exposure)})`,
  ]);
  const options = [
    ...stored,
    // The example has no terms, which provisions need.
    ...(kind === "loss-simulation"
      ? [["example", `An example: ${EXAMPLE.count} loans in each cell`]]
      : []),
    ["file", "Upload a file…"],
  ];
  if (optional) options.push(["", "None"]);

  const file = input("portfolio-file", { type: "file" });
  const unit = input("portfolio-unit", { placeholder: "USD millions" });
  const ofFile = [
    field("Portfolio file", file, hint),
    field("Unit of its amounts", unit, "If its headers do not say."),
  ];
  const onchange = () => {
    file.required = choice.value === "file";
    for (const each of ofFile) each.hidden = !file.required;
  };
  const choice = select("portfolio", options, lastUsed, { onchange });
  onchange();

  const store = async () => {
    if (choice.value === "file") {
      return upload(route("portfolios"), [["portfolio", file.files[0]]], {
        name: label(file.files[0].name),
        amount_unit: unit.value.trim() || null,
      });
    }
    const { lgd, ...loans } = EXAMPLE;
    const needsLgd = !model.spec.blocks.includes("lgd");
    const cells = (await get(at("forecast", { horizons: 1 }))).rows;
    const name = `Example: ${loans.count} loans of ${whole(loans.ead)} in each cell${needsLgd ? `, LGD ${lgd}` : ""}`;
    return post(route("portfolios"), {
      name,
      rows: cells.map(({ cell }) => ({
        ...cell,
        ...loans,
        segment: cellName(cell),
        ...(needsLgd && { lgd }),
      })),
    });
  };
  return {
    elements: [field("Portfolio", choice), ofFile],
    id: async () =>
      ["example", "file"].includes(choice.value) ? (await store()).id : choice.value || null,
  };
}
