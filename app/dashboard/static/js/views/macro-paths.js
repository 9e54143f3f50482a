// The paths of a scenario's macro series, each after its own history.

import { get, route } from "../api.js";
import { seriesName } from "../format.js";
import { card, figures, later } from "../ui/cards.js";
import { chart, colour, legend, line, numbers, timeline } from "../ui/charts.js";
import { h } from "../ui/dom.js";
import { dates } from "./dates.js";

const MOST_SERIES = 9;

/** `scenario` has rows of the macro table, and `series` the names to show. */
export function macroPathsCard(model, { title, name, scenario, series }) {
  const load = async () => {
    const { rows } = await get(route(["panels", model.panel, "tables", "macro"]));
    const past = rows.filter((row) => row.period <= model.last_period);
    const range = dates(past);
    const one = (key) => {
      const [history, path] = [range.within(past), scenario].map((own) =>
        own.filter((row) => row[key] != null),
      );
      const trace = (label, own, tone) =>
        own.length
          ? line(
              label,
              timeline(own).x,
              own.map((row) => row[key]),
              tone,
            )
          : [];
      const layout = {
        x: timeline([...history, ...path]).axis,
        y: numbers("The panel's units"),
        height: 180,
      };
      const traces = [trace("History", history, 7), trace(name, path, 1)];
      return h(
        "figure.stack.tight",
        h("h3", seriesName(key)),
        chart(`${seriesName(key)} under ${name}`, traces, layout),
      );
    };
    return [
      h(
        ".row.heading",
        legend([
          ["History", colour(7)],
          [name, colour(1)],
        ]),
        range.fields,
      ),
      h(".columns.thirds", series.slice(0, MOST_SERIES).map(one)),
      series.length > MOST_SERIES &&
        h("p.small.muted", `The first ${MOST_SERIES} of ${series.length} series.`),
      figures(scenario, { keys: ["period", ...series] }),
    ];
  };
  const help = "Where a path leaves the range of its history, the model extrapolates.";
  return series.length > 0 && card({ title, help }, later(load));
}
