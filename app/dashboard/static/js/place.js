// Where the user is: the view and its choices, kept in the URL's fragment so that it can be shared.

/** The choices that follow the user from view to view. */
const LASTING = ["model", "where", "from", "to"];

export function here() {
  const [view, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/);
  return { view: view || "overview", choices: new URLSearchParams(query) };
}

/** A link to a view. A choice of null is dropped, and a list repeats. */
export function linkTo(view, changes = {}) {
  const now = here();
  const stays = ([name]) => !(name in changes) && (view === now.view || LASTING.includes(name));
  const choices = new URLSearchParams([...now.choices].filter(stays));
  for (const [name, values] of Object.entries(changes)) {
    for (const value of [values ?? []].flat()) choices.append(name, value);
  }
  return choices.size ? `#/${view}?${choices}` : `#/${view}`;
}

export function go(view, changes) {
  const link = linkTo(view, changes);
  if (link === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = link;
}

export const choose = (changes) => go(here().view, changes);

/** The one of `values` that the URL names, or else the fallback. */
export function chosen(name, values, fallback = values[0]) {
  return values.find((value) => String(value) === here().choices.get(name)) ?? fallback;
}

/** The key of a link like `/#key=...`, which then leaves the address bar and the history. */
export function takeKey() {
  const choices = new URLSearchParams(location.hash.slice(1));
  const key = choices.get("key");
  if (key === null) return null;
  choices.delete("key");
  history.replaceState(null, "", `#/overview?${choices}`);
  return key;
}
