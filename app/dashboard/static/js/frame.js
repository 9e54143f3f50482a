// What stands around every view: the choice of a model, and the navigation.

import { modelNamed, remember } from "./choice.js";
import { nameOf, periodName } from "./format.js";
import { go, here, linkTo } from "./place.js";
import { badge } from "./ui/cards.js";
import { fill, h } from "./ui/dom.js";
import { field } from "./ui/forms.js";
import { GROUPS, VIEWS } from "./views/index.js";

export const brand = () =>
  h(
    ".brand",
    h("img", { src: "dashboard/logo.svg", alt: "", width: 26, height: 26 }),
    "creditcycle",
  );

export function frame(signOut) {
  const main = h("main.stack", { tabindex: -1 });
  const picker = h("div");
  const nav = h("nav", {
    id: "views",
    "aria-label": "Views",
    onclick: () => (menu.ariaExpanded = "false"),
  });
  const counts = { jobs: h("span"), alerts: h("span") };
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
  // Only a narrow screen shows it, in place of the navigation.
  const menu = h("button.button.menu", {
    "aria-controls": "views",
    onclick: () => (menu.ariaExpanded = String(menu.ariaExpanded !== "true")),
  });

  const link = (name, current) => {
    const attributes = {
      id: `view-${name}`,
      href: linkTo(name),
      "aria-current": name === current && "page",
    };
    return h("a", attributes, VIEWS[name].title, counts[name]);
  };
  const sidebar = h("aside.sidebar", skip, brand(), picker, menu, nav, footer);
  return {
    element: h(".frame", sidebar, main, offline),
    main,
    setView(name) {
      const current = VIEWS[name].under ?? name;
      const group = ([title, views]) =>
        h(
          "div",
          h("p", title),
          Object.keys(views)
            .filter((each) => !views[each].under)
            .map((each) => link(each, current)),
        );
      fill(nav, Object.entries(GROUPS).map(group));
      fill(menu, h("span.muted", "View"), VIEWS[current].title).ariaExpanded = "false";
    },
    setModels: (name, models, aliases) =>
      fill(picker, models.length > 0 && modelPicker(name, models, aliases)),
    setCount: (view, n, tone) => fill(counts[view], n > 0 && badge(String(n), tone)),
    setOnline: (isOnline) => (offline.hidden = isOnline),
  };
}

function modelPicker(name, models, aliases) {
  const onchange = ({ target }) => {
    const view = VIEWS[here().view]?.needsModel ? here().view : "overview";
    // One model's cells, factors and runs are not another's.
    const forgotten = Object.fromEntries([...here().choices.keys()].map((each) => [each, null]));
    remember(target.value);
    go(view, { ...forgotten, model: target.value });
  };
  const current = modelNamed(name, models, aliases);
  const option = ([value, text]) => h("option", { value, selected: value === name }, text);
  const group = (label, options) =>
    options.length > 0 && h("optgroup", { label }, options.map(option));
  const control = h(
    "select",
    { id: "model", onchange },
    !current && option(["", "Choose a model"]),
    group(
      "Aliases",
      aliases.map((alias) => [alias.name, alias.name]),
    ),
    group(
      "Models",
      models.map((model) => [model.id, nameOf(model)]),
    ),
  );
  const hint = current && [
    current.id !== name && [nameOf(current), h("br")],
    `Data to ${periodName(current.last_period)}`,
  ];
  return field("Model", control, hint);
}
