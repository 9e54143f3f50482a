// The views, in the groups and the order of the navigation. One `under` another is a tab of it.
// `render` gets { signal, models, listed }, where `listed` is the chosen one of the `models`. If the
// view needs a model, it also gets { model, alias, at }.

import { alerts } from "./alerts.js";
import { backtests } from "./backtests.js";
import { changes } from "./changes.js";
import { data } from "./data.js";
import { diagnostics } from "./diagnostics.js";
import { drivers } from "./drivers.js";
import { estimates } from "./estimates.js";
import { factors } from "./factors.js";
import { forecasts } from "./forecasts.js";
import { impulses } from "./impulses.js";
import { jobs } from "./jobs.js";
import { losses } from "./losses.js";
import { overview } from "./overview.js";
import { provisions } from "./provisions.js";
import { reverse } from "./reverse.js";
import { sideBySide } from "./side-by-side.js";

const ofModel = (title, render, more) => ({ title, render, needsModel: true, ...more });

export const GROUPS = {
  Today: {
    overview: ofModel("Overview", overview),
    changes: ofModel("What changed", changes),
    drivers: ofModel("Drivers", drivers),
    compare: ofModel("Side by side", sideBySide),
    alerts: ofModel("Alerts", alerts),
  },
  Ahead: {
    forecasts: ofModel("Forecasts", forecasts),
    losses: ofModel("Losses", losses),
    reverse: ofModel("Reverse stress test", reverse, { under: "losses" }),
    provisions: ofModel("Provisions", provisions),
    impulses: ofModel("Impulse responses", impulses),
  },
  "The model": {
    backtests: { title: "Backtests", render: backtests },
    diagnostics: ofModel("Diagnostics", diagnostics),
    factors: ofModel("Factors", factors),
    estimates: ofModel("Estimates", estimates),
  },
  Workspace: {
    data: { title: "Data and fitting", render: data },
    jobs: { title: "Jobs", render: jobs },
  },
};

export const VIEWS = Object.assign({}, ...Object.values(GROUPS));
