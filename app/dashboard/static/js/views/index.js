// The views, in the order of the navigation.
// `render` gets { signal, model, at } if the view needs a model, and else { signal, models }.

import { data } from "./data.js";
import { diagnostics } from "./diagnostics.js";
import { factors } from "./factors.js";
import { forecasts } from "./forecasts.js";
import { impulses } from "./impulses.js";
import { jobs } from "./jobs.js";
import { losses } from "./losses.js";
import { estimates } from "./estimates.js";
import { overview } from "./overview.js";

export const VIEWS = {
  overview: { title: "Overview", needsModel: true, render: overview },
  factors: { title: "Factors", needsModel: true, render: factors },
  forecasts: { title: "Forecasts", needsModel: true, render: forecasts },
  losses: { title: "Losses", needsModel: true, render: losses },
  impulses: { title: "Impulse responses", needsModel: true, render: impulses },
  diagnostics: { title: "Diagnostics", needsModel: true, render: diagnostics },
  estimates: { title: "Estimates", needsModel: true, render: estimates },
  data: { title: "Data and fitting", needsModel: false, render: data },
  jobs: { title: "Jobs", needsModel: false, render: jobs },
};
