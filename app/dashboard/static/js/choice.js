// Which model to show. The newest is often an experiment, so it is never preferred for that.

import { here } from "./place.js";

const LAST_CHOSEN = "creditcycle.model";
const OFFICIAL = /^(prod|production|live|official|approved)$/i;

export const remember = (name) => localStorage.setItem(LAST_CHOSEN, name);

/** An id or an alias: that in the URL, that on the screen, or that last chosen in this browser.
 * Else an alias, and without any the model that has been updated most, or the oldest. */
export function modelToShow(onScreen, models, aliases) {
  const known = [...aliases.map((alias) => alias.name), ...models.map((model) => model.id)];
  const earlier = [onScreen, localStorage.getItem(LAST_CHOSEN)].find((name) =>
    known.includes(name),
  );
  const alias = aliases.find(({ name }) => OFFICIAL.test(name)) ?? aliases[0];
  const established = models.toReversed().toSorted((a, b) => b.revision - a.revision)[0];
  return here().choices.get("model") ?? earlier ?? alias?.name ?? established?.id;
}

/** The listed model that an id or an alias stands for. */
export function modelNamed(name, models, aliases) {
  const id = aliases.find((alias) => alias.name === name)?.model ?? name;
  return models.find((model) => model.id === id);
}
