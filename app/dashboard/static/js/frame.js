// What stands around every view: the choice of a model, and the navigation.

import { engineName } from "./format.js";
import { go, here, linkTo } from "./place.js";
import { badge } from "./ui/cards.js";
import { fill, h } from "./ui/dom.js";
import { field, select } from "./ui/forms.js";
import { VIEWS } from "./views/index.js";

export const brand = () =>
  h(
    ".brand",
    h("img", { src: "dashboard/logo.svg", alt: "", width: 26, height: 26 }),
    "creditcycle",
  );

export const modelName = (model) => model.name ?? model.id;

export function frame(signOut) {
  const main = h("main.stack", { tabindex: -1 });
  const models = h("div");
  const nav = h("nav", { "aria-label": "Views" });
  const busyJobs = h("span");
  const offline = h(
    ".notice.bad.offline",
    { role: "alert", hidden: true },
    "The service does not answer. Trying again…",
  );
  const footer = h(
    "footer.small",
    h("a.link", { href: "docs" }, "API reference"),
    h("button.link", { onclick: signOut }, "Sign out"),
  );
  const skip = h("button.button.skip", { onclick: () => main.focus() }, "Skip to the content");

  const link = (name, current) => {
    const attributes = {
      id: `view-${name}`,
      href: linkTo(name),
      "aria-current": name === current && "page",
    };
    return h("a", attributes, VIEWS[name].title, name === "jobs" && busyJobs);
  };
  return {
    element: h(".frame", h("aside.sidebar", skip, brand(), models, nav, footer), main, offline),
    main,
    setView(current) {
      const links = (needsModel) =>
        Object.keys(VIEWS)
          .filter((name) => VIEWS[name].needsModel === needsModel)
          .map((name) => link(name, current));
      fill(nav, links(true), h("hr"), links(false));
    },
    setModels: (rows, current) => fill(models, rows.length > 0 && modelPicker(rows, current)),
    setBusyJobs: (n) => fill(busyJobs, n > 0 && badge(String(n), "neutral")),
    setOnline: (isOnline) => (offline.hidden = isOnline),
  };
}

function modelPicker(models, current) {
  const onchange = ({ target }) => {
    const view = VIEWS[here().view]?.needsModel ? here().view : "overview";
    // One model's cells, factors and runs are not another's.
    const forgotten = Object.fromEntries([...here().choices.keys()].map((name) => [name, null]));
    go(view, { ...forgotten, model: target.value });
  };
  const options = models.map((model) => [model.id, modelName(model)]);
  if (!current) options.unshift(["", "Choose a model"]);
  const hint = current && `${engineName(current.engine)}, to ${current.last_period}`;
  return field("Model", select("model", options, current?.id, { onchange }), hint);
}
