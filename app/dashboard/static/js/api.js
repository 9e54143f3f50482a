// The public API: the key, ETags, retries and errors.

const KEY = "creditcycle.key";
const KEPT_ANSWERS = 200;
const PASSING = new Set([0, 429, 502, 503, 504]);

/** The answer and ETag of each recent GET. They stay in memory: nothing goes to the disk cache. */
const kept = new Map();

/** Fires "refused" when the service no longer takes the key. */
export const session = new EventTarget();

export class Refusal extends Error {
  /** `status` is 0 where the service did not answer. */
  constructor({ status, detail, errors = [] }) {
    super(detail);
    this.status = status;
    this.problems = errors;
  }
}

export const hasKey = () => sessionStorage.getItem(KEY) !== null;

/** The key lasts as long as the tab. Null forgets it, and whatever else the tab kept under it. */
export function setKey(key) {
  kept.clear();
  if (key !== sessionStorage.getItem(KEY)) sessionStorage.clear();
  if (key !== null) sessionStorage.setItem(KEY, key);
}

/** A path from its steps, with a query whose empty values are left out and whose lists repeat. */
export function route(steps, query = {}) {
  const pairs = Object.entries(query)
    .flatMap(([name, values]) => [values].flat().map((value) => [name, value]))
    .filter(([, value]) => (value ?? "") !== "");
  const path = ["/v1", ...[steps].flat().map(encodeURIComponent)].join("/");
  return pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
}

/** While an answer has not changed, this returns the very same object. */
export async function get(path) {
  const known = kept.get(path);
  const response = await send(path, {
    headers: known?.etag ? { "If-None-Match": known.etag } : {},
  });
  const text = await response.text();
  const etag = response.headers.get("ETag");
  const same =
    response.status === 304 ? known : etag && kept.get(path)?.etag === etag && kept.get(path);
  const latest = same || { etag, answer: JSON.parse(text) };
  kept.delete(path);
  kept.set(path, latest);
  if (kept.size > KEPT_ANSWERS) kept.delete(kept.keys().next().value);
  return latest.answer;
}

/** `body` is JSON or a form. */
export async function post(path, body = {}) {
  const isForm = body instanceof FormData;
  const headers = { "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-") };
  if (!isForm) headers["Content-Type"] = "application/json";
  const request = { method: "POST", headers, body: isForm ? body : JSON.stringify(body) };
  return (await send(path, request, 2)).json();
}

export const remove = (path) => send(path, { method: "DELETE" });

/** `files` lists [part, file]. */
export function upload(path, files, options = {}) {
  const form = new FormData();
  form.append("options", JSON.stringify(options));
  for (const [part, file] of files) form.append(part, file);
  return post(path, form);
}

/** Save an answer as a file. A plain link could not send the key. */
export async function download(path, name, accept = "*/*") {
  const response = await send(path, { headers: { Accept: accept } });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(
    new Blob([await response.blob()], { type: "application/octet-stream" }),
  );
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export const pause = (seconds) => new Promise((resume) => setTimeout(resume, 1000 * seconds));

async function send(path, request, retries = 0) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem(KEY)}`, ...request.headers };
  // Relative, so that the service may stand under a proxy's prefix.
  const response = await fetch(`.${path}`, { ...request, headers, cache: "no-store" }).catch(
    () => null,
  );
  if (response?.ok || response?.status === 304) return response;
  const refusal = new Refusal(await problemOf(response));
  if (retries && PASSING.has(refusal.status))
    return pause(1).then(() => send(path, request, retries - 1));
  if (refusal.status === 401)
    session.dispatchEvent(new CustomEvent("refused", { detail: refusal }));
  throw refusal;
}

function problemOf(response) {
  if (!response) return { status: 0, detail: "The service cannot be reached." };
  if (response.headers.get("Content-Type")?.includes("problem+json")) return response.json();
  return { status: response.status, detail: `The service answered ${response.status}.` };
}
