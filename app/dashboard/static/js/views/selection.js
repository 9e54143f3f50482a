// The selection of cells, which follows the user from view to view as `where=name=level`.

import { get } from "../api.js";
import { cellName, words } from "../format.js";
import { choose, here } from "../place.js";
import { field, select } from "../ui/forms.js";

/** The model's `attributes` with their levels, what is `selected` of them, that as a query's `where`
 * and in words as `who`, and the `fields` that change it. */
export async function cells(at) {
  const { attributes } = await get(at("indicators"));
  const selected = selection(attributes);
  const [where, who] = [whereOf(selected), cellName(selected)];
  return { attributes, selected, where, who, fields: selectionFields(attributes) };
}

/** The chosen level of each attribute that has one. */
function selection(attributes) {
  const asked = here().choices.getAll("where");
  const found = Object.entries(attributes).map(([name, levels]) => [
    name,
    levels.find((level) => asked.includes(`${name}=${level}`)),
  ]);
  return Object.fromEntries(found.filter(([, level]) => level !== undefined));
}

export const whereOf = (selected) =>
  Object.entries(selected).map(([name, level]) => `${name}=${level}`);

export function selectionFields(attributes) {
  const selected = selection(attributes);
  return Object.entries(attributes).map(([name, levels], k) => {
    const onchange = ({ target }) => {
      const kept = whereOf(selected).filter((each) => !each.startsWith(`${name}=`));
      choose({ where: target.selectedIndex ? [...kept, `${name}=${target.value}`] : kept });
    };
    const options = [["", "All"], ...levels];
    return (
      levels.length > 1 &&
      field(words(name), select(`where-${k}`, options, selected[name], { onchange }))
    );
  });
}
