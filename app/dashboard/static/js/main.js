// The start: sign in, show the view that the URL names, and keep it up to date.

import { get, hasKey, route, session, setKey } from "./api.js";
import { frame } from "./frame.js";
import { here, linkTo, takeKey } from "./place.js";
import { connection, isActive, watch } from "./polling.js";
import { signIn } from "./sign-in.js";
import { empty, failure, loading } from "./ui/cards.js";
import { fill, h } from "./ui/dom.js";
import { VIEWS } from "./views/index.js";

const MODELS = route("models", { limit: 1000 });

/** What is on the screen. Each has a controller that ends its polling. */
let signedIn = null;
let shown = null;

function start() {
  const key = takeKey();
  if (key !== null) setKey(key);
  if (!hasKey()) return leave();
  if (!signedIn) enter();
  show();
}

function enter() {
  signedIn = { controller: new AbortController(), frame: frame(() => leave()) };
  const { controller, frame: page } = signedIn;
  fill(document.body, page.element);
  watch(route("jobs"), controller.signal, ({ rows }) =>
    page.setBusyJobs(rows.filter(isActive).length),
  );
  watch(MODELS, controller.signal, ({ rows }) => {
    page.setModels(rows, shown?.model);
    if (shown?.lacksModel && rows.length) show();
  });
}

function leave(reason) {
  for (const each of [signedIn, shown]) each?.controller.abort();
  signedIn = shown = null;
  setKey(null);
  document.title = "Sign in · creditcycle";
  fill(document.body, signIn(start, reason));
}

async function show() {
  const name = Object.hasOwn(VIEWS, here().view) ? here().view : "overview";
  const [before, view, page] = [shown, VIEWS[name], signedIn.frame];
  before?.controller.abort();
  const now = (shown = { view, controller: new AbortController(), model: before?.model });
  document.title = `${view.title} · creditcycle`;
  page.setView(name);
  // Within a view the old figures stay, dimmed, so that a choice does not make the page jump.
  if (view !== before?.view) fill(page.main, loading());
  page.main.ariaBusy = "true";
  const content = await render(now, page).catch((error) => failure(error, show));
  if (shown !== now) return;
  fill(page.main, content).ariaBusy = "false";
  if (before && view !== before.view) {
    document.getElementById("title")?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
}

async function render(now, page) {
  const { signal } = now.controller;
  const { rows: models } = await get(MODELS);
  // The id or alias in the URL; else the model already on the screen; else the newest.
  const listed = (id) => models.find((model) => model.id === id);
  const name = here().choices.get("model") ?? (listed(now.model?.id) ?? models[0])?.id;
  if (signal.aborted) return null;
  now.model = listed(name) ?? listed(now.model?.id);
  page.setModels(models, now.model);
  if (!now.view.needsModel) return now.view.render({ signal, models });
  now.lacksModel = !name;
  if (now.lacksModel) return noModel();

  const path = route(["models", name]);
  const model = (now.model = await get(path));
  if (signal.aborted) return null;
  page.setModels(models, model);
  watch(path, signal, show, model);
  // Every figure on the page comes from one revision, even if an update arrives meanwhile.
  const at = (step, query) =>
    route(["models", model.id, step], { ...query, revision: model.revision });
  return [!model.fit.converged && notConverged(), await now.view.render({ signal, model, at })];
}

function notConverged() {
  const text = "This model's fit did not converge, so do not rely on its figures. ";
  return h("p.notice.bad", text, h("a", { href: linkTo("estimates") }, "See why"));
}

function noModel() {
  const action = h("a.button.primary", { href: linkTo("data") }, "Upload data");
  const text =
    "Upload default counts or a rating history, with macro series if you have them, and fit a model.";
  return h(".card", empty("There is no model yet", text, action));
}

session.addEventListener("refused", ({ detail }) => signedIn && leave(detail));
connection.addEventListener("change", ({ detail }) => signedIn?.frame.setOnline(detail));
matchMedia("(prefers-color-scheme: dark)").addEventListener(
  "change",
  () => shown?.view.needsModel && show(),
);
addEventListener("hashchange", start);
start();
