// The workspace's jobs, with their progress.

import { get, route } from "../api.js";
import { figure, moment, nameOf, words } from "../format.js";
import { linkTo } from "../place.js";
import { isActive, watch } from "../polling.js";
import { badge, card, downloader, empty, heading } from "../ui/cards.js";
import { fill, h } from "../ui/dom.js";
import { cancelButton } from "../ui/forms.js";
import { table } from "../ui/tables.js";

const TONES = {
  queued: "neutral",
  running: "neutral",
  succeeded: "good",
  failed: "bad",
  cancelled: "caution",
};
const VIEW_OF_KIND = {
  "loss-simulation": "losses",
  "impulse-response": "impulses",
  "provision-run": "provisions",
  "reverse-stress-test": "reverse",
};

export async function jobs({ signal, models }) {
  const path = route("jobs");
  const first = await get(path);
  const list = h(".stack", listing(first.rows, models));
  watch(path, signal, ({ rows }) => fill(list, listing(rows, models)), first);
  return [
    heading("Jobs", "Fits, simulations and backtests run on the workers, whoever started them."),
    card(
      { title: "Latest jobs", help: "The newest hundred. This list keeps itself up to date." },
      list,
    ),
  ];
}

function listing(rows, models) {
  if (!rows.length)
    return empty("No jobs yet", "Fitting a model or running a simulation starts one.");
  const modelName = (job) =>
    nameOf(models.find(({ id }) => id === modelOf(job)) ?? { id: modelOf(job) });
  const seconds = (job) =>
    job.started_at &&
    job.finished_at &&
    (new Date(job.finished_at) - new Date(job.started_at)) / 1000;
  const columns = [
    { title: "Job", show: (job) => words(job.kind), whole: true },
    { title: "Status", show: status },
    { title: "Model", show: modelName },
    { title: "Submitted", show: (job) => moment(job.created_at), whole: true },
    { title: "Took", show: (job) => seconds(job) && `${figure(seconds(job), 2)} s`, whole: true },
    { title: "Action", show: action },
  ];
  return table("Jobs", columns, rows);
}

/** A fit's model is its result. */
const modelOf = (job) => job.model ?? job.result_url?.match(/^\/v1\/models\/([^/?]+)/)?.[1];

function status(job) {
  if (job.status === "running") {
    return h(
      ".row.progress",
      h("progress", { max: 1, value: job.progress, "aria-label": "Progress" }),
      `${Math.floor(100 * job.progress)}%`,
    );
  }
  return [
    badge(words(job.status), TONES[job.status]),
    job.status === "failed" && h("p.small.muted", job.error.detail),
  ];
}

function action(job) {
  if (isActive(job)) return cancelButton(job);
  if (job.status !== "succeeded") return null;
  if (job.kind === "backtest")
    return h("a.link", { href: linkTo("backtests", { run: job.id }) }, "Open");
  if (job.kind !== "fit" && !VIEW_OF_KIND[job.kind])
    return downloader("Download", job.result_url, `${job.kind}.csv`, "text/csv");
  const href = linkTo(VIEW_OF_KIND[job.kind] ?? "overview", {
    model: modelOf(job),
    run: job.kind === "fit" ? null : job.id,
    where: null,
  });
  return h("a.link", { href }, "Open");
}
