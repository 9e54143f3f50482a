// What a model is made of: what the preset chose, and a pool's members.

import { engineName, percent } from "../format.js";
import { card, withCode } from "../ui/cards.js";
import { h } from "../ui/dom.js";
import { table } from "../ui/tables.js";

export const isChoice = (warning) => warning.code === "preset_choice";

/** Each with its whole spec. A model that is no pool is its own only member, and has no name. */
export const membersOf = (spec) =>
  spec.pool?.length
    ? spec.pool.map((member) => ({ ...member, spec: { ...spec, ...member.spec } }))
    : [{ spec }];

export function kindOf({ spec, warnings }) {
  if (warnings.some(isChoice)) return "The recommended model";
  if (spec.pool?.length) return `A pool of ${spec.pool.length} models`;
  return `${engineName(spec.engine)} model`;
}

export function choicesCard({ warnings }) {
  const reasons = warnings.filter(isChoice).map(({ message }) => h("li", withCode(message)));
  const help =
    "It chose from the data. To change a choice, copy the spec below, edit it and fit again.";
  return reasons.length > 0 && card({ title: "What it chose, and why", help }, h("ul", reasons));
}

export function membersCard({ spec }) {
  if (!spec.pool?.length) return null;
  const columns = [
    { title: "Member", show: (member) => h("code", member.name) },
    { title: "Engine", show: (member) => engineName(member.spec.engine) },
    { key: "weight", format: percent },
  ];
  const help =
    "Forecasts and losses mix the members' paths by these weights. The name of a parameter or a factor starts with its member's.";
  return card({ title: "Members of the pool", help }, table("Members", columns, membersOf(spec)));
}
