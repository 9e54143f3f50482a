// The start: sign in, show the view that the URL names, and keep it up to date.

import { get, hasKey, route, session, setKey } from "./api.js";
import { modelNamed, modelToShow } from "./choice.js";
import { frame } from "./frame.js";
import { here, linkTo, takeKey } from "./place.js";
import { connection, isActive, watch } from "./polling.js";
import { signIn } from "./sign-in.js";
import { failure, loading, nothing } from "./ui/cards.js";
import { fill, h } from "./ui/dom.js";
import { alertsOf, isRaised } from "./views/alerts.js";
import { VIEWS } from "./views/index.js";

const MODELS = route("models", { limit: 1000 });
const ALIASES = route("aliases", { limit: 1000 });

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
  signedIn = {
    controller: new AbortController(),
    frame: frame(() => leave()),
    models: [],
    aliases: [],
  };
  const { controller, frame: page } = signedIn;
  fill(document.body, page.element);
  watch(route("jobs"), controller.signal, ({ rows }) =>
    page.setCount("jobs", rows.filter(isActive).length, "neutral"),
  );
  for (const [list, path] of Object.entries({ models: MODELS, aliases: ALIASES })) {
    watch(path, controller.signal, ({ rows }) => {
      signedIn[list] = rows;
      page.setModels(shown?.name, signedIn.models, signedIn.aliases);
      if (shown?.lacksModel && signedIn.models.length) show();
    });
  }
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
  const now = (shown = { view, controller: new AbortController(), name: before?.name });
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
  const [{ rows: models }, { rows: aliases }] = await Promise.all([get(MODELS), get(ALIASES)]);
  if (signal.aborted) return null;
  const name = (now.name = modelToShow(now.name, models, aliases));
  const listed = modelNamed(name, models, aliases);
  Object.assign(signedIn, { models, aliases });
  page.setModels(name, models, aliases);
  if (listed)
    watch(alertsOf(listed), signal, ({ rows }) =>
      page.setCount("alerts", rows.filter(isRaised).length, "bad"),
    );
  else page.setCount("alerts", 0);
  if (!now.view.needsModel) return now.view.render({ signal, models, listed });
  now.lacksModel = !name;
  if (now.lacksModel) return noModel();

  const path = route(["models", name]);
  const model = await get(path);
  if (signal.aborted) return null;
  watch(path, signal, show, model);
  // Every figure on the page comes from one revision, even if an update arrives meanwhile.
  const at = (step, query) =>
    route(["models", model.id, step], { ...query, revision: model.revision });
  const context = { signal, models, listed, model, alias: name === model.id ? null : name, at };
  return [!model.fit.converged && notConverged(), await now.view.render(context)];
}

function notConverged() {
  const text = "This model's fit did not converge, so do not rely on its figures. ";
  return h("p.notice.bad", text, h("a", { href: linkTo("estimates") }, "See why"));
}

function noModel() {
  const action = h("a.button.primary", { href: linkTo("data") }, "Upload data");
  const text =
    "Upload default counts or a rating history, with macro series if you have them, and fit a model.";
  return nothing("There is no model yet", text, action);
}

session.addEventListener("refused", ({ detail }) => signedIn && leave(detail));
connection.addEventListener("change", ({ detail }) => signedIn?.frame.setOnline(detail));
matchMedia("(prefers-color-scheme: dark)").addEventListener(
  "change",
  () => shown && document.querySelector(".chart") && show(),
);
addEventListener("hashchange", start);
start();
