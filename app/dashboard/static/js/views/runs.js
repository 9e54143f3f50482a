// What the views of simulations share: a model's past runs, and the choice of a portfolio.

import { get, post, route, upload } from "../api.js";
import { cellName, count, moment, money } from "../format.js";
import { here } from "../place.js";
import { watch } from "../polling.js";
import { failure } from "../ui/cards.js";
import { fill, h } from "../ui/dom.js";
import { field, input, select } from "../ui/forms.js";

const LISTED_RUNS = 12;
const EXAMPLE = { count: 100, ead: 1_000_000, lgd: 0.5 };

const runsOf = (kind, model) =>
  route("jobs", { kind, model: model.id, status: "succeeded", limit: LISTED_RUNS });

/** What `show` makes of the model's latest results of a kind, newest first, kept up to date. */
export async function latestRuns(kind, { model, signal }, show) {
  const path = runsOf(kind, model);
  const load = async ({ rows }) => {
    const named = here().choices.get("run");
    const older =
      named && !rows.some(({ id }) => id === named) ? [await get(route(["jobs", named]))] : [];
    const withResult = async (job) => ({
      ...(await get(job.result_url)),
      finished: job.finished_at,
    });
    return show(await Promise.all([...rows, ...older].map(withResult)));
  };
  const first = await get(path);
  const slot = h(".stack", await load(first));
  watch(path, signal, async (jobs) => fill(slot, await load(jobs).catch(failure)), first);
  return slot;
}

export const runName = (run, otherwise) => `${run.name ?? otherwise}, ${moment(run.finished)}`;

/** Says so where a run is older than the model's data. */
export function outdated(runs, model) {
  const old = runs.find((run) => run && run.revision !== model.revision);
  const message =
    old &&
    `These figures come from revision ${old.revision}, with data to ${old.last_period}. The model is now at revision ${model.revision}.`;
  return old ? [{ message }] : [];
}

/** Fields for a stored portfolio, a file, or an example. `id()` stores it if need be. */
export async function portfolioFields({ model, at }, { optional = false } = {}) {
  const [{ rows }, runs] = await Promise.all([
    get(route("portfolios")),
    get(runsOf("loss-simulation", model)),
  ]);
  const lastUsed = runs.rows[0] && (await get(runs.rows[0].result_url)).portfolio;
  const stored = rows.map((row) => [
    row.id,
    `${row.name ?? row.id} (${count(row.obligors, "obligor")}, ${money(row.exposure)})`,
  ]);
  const options = [
    ...stored,
    ["example", `An example: ${EXAMPLE.count} loans in each cell`],
    ["file", "Upload a file…"],
  ];
  if (optional) options.push(["", "None"]);

  const file = input("portfolio-file", { type: "file" });
  const fileField = field(
    "Portfolio file",
    file,
    "A row a loan: the model's attributes, such as rating, and ead.",
  );
  const onchange = () => {
    file.required = choice.value === "file";
    fileField.hidden = !file.required;
  };
  const choice = select("portfolio", options, lastUsed, { onchange });
  onchange();

  const store = async () => {
    if (choice.value === "file") {
      return upload(route("portfolios"), [["portfolio", file.files[0]]], {
        name: file.files[0].name,
      });
    }
    const { lgd, ...loans } = EXAMPLE;
    const needsLgd = !model.spec.blocks.includes("lgd");
    const cells = (await get(at("forecast", { horizons: 1 }))).rows;
    const name = `Example: ${loans.count} loans of ${money(loans.ead)} in each cell${needsLgd ? `, LGD ${lgd}` : ""}`;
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
    elements: [field("Portfolio", choice), fileField],
    id: async () =>
      ["example", "file"].includes(choice.value) ? (await store()).id : choice.value || null,
  };
}
