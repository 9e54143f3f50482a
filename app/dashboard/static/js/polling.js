// Keeping up with the service. An answer that has not changed costs it a 304.

import { get, pause, Refusal, route } from "./api.js";

const CALM_SECONDS = 4;
const BUSY_SECONDS = 0.7;

/** Fires "change" with whether the service answers. */
export const connection = new EventTarget();

export const isActive = (job) => job.status === "queued" || job.status === "running";

/** Whether asking again would get the same refusal. */
const isFinal = ({ status }) => status >= 400 && status < 429;

/** Call `changed` with each new answer, until `signal` aborts. Unfinished jobs quicken the pace. */
export async function watch(path, signal, changed, known = null) {
  while (!signal.aborted) {
    if (known) await pause(known.rows?.some(isActive) ? BUSY_SECONDS : CALM_SECONDS);
    if (signal.aborted || (known && document.hidden)) continue;
    const answer = await get(path).catch((error) => error);
    const failed = answer instanceof Error;
    connection.dispatchEvent(new CustomEvent("change", { detail: !failed || isFinal(answer) }));
    if (signal.aborted || (failed && isFinal(answer))) return;
    if (!failed && answer !== known) changed(answer);
    known = failed ? (known ?? {}) : answer;
  }
}

/** The result of a job. `progressed` gets each state of it. The job outlives the page. */
export async function follow(job, progressed) {
  while (isActive(job)) {
    progressed(job);
    job = await get(route(["jobs", job.id], { wait: BUSY_SECONDS })).catch(async (error) => {
      if (isFinal(error)) throw error;
      await pause(CALM_SECONDS);
      return job;
    });
  }
  if (job.status === "succeeded") return get(job.result_url);
  throw new Refusal(job.error ?? { status: 409, detail: "The job was cancelled." });
}
