// Upload a history, fit the recommended model, wait, score and forecast, and simulate losses.
// `api.ts` comes from: npx openapi-typescript $CREDITCYCLE_URL/openapi.json -o api.ts
import createClient from "openapi-fetch";
import type { components, paths } from "./api.js";

type Schemas = components["schemas"];

function must<Data>(answer: { data?: Data; error?: { detail: string } }): Data {
  if (answer.data === undefined) throw new Error(answer.error?.detail);
  return answer.data;
}

export async function fiveSteps(baseUrl: string, key: string, defaults: Blob) {
  const api = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${key}` } });

  async function finished(job: Schemas["Job"]) {
    while (job.finished_at === null) {
      const params = { path: { id: job.id }, query: { wait: 30 } };
      job = must(await api.GET("/v1/jobs/{id}", { params }));
    }
    if (job.status !== "succeeded") throw new Error(job.error?.detail ?? job.status);
    return job;
  }

  // 1. Upload a file. Rows could go as JSON instead: `body: { tables: { defaults: rows } }`.
  const panel = must(
    await api.POST("/v1/panels", {
      body: { options: { frequency: "annual" } },
      bodySerializer(body) {
        const form = new FormData();
        if ("options" in body) form.append("options", JSON.stringify(body.options));
        form.append("defaults", defaults, "defaults.csv");
        return form;
      },
    }),
  );
  if (panel.id === null) throw new Error("Only a dry run stores nothing.");

  // 2 and 3. Fit, and wait.
  const fit = must(
    await api.POST("/v1/models", { body: { panel: panel.id, spec: { preset: "auto" } } }),
  );
  const { model } = await finished(fit);
  if (model === null) throw new Error("A finished fit names its model.");
  const params = { path: { id: model } };

  // 4. Forecast and score.
  const horizons = [1, 3];
  const forecast = must(
    await api.GET("/v1/models/{id}/forecast", { params: { ...params, query: { horizons } } }),
  );
  const loans = [{ id: "loans", ead: 250_000, lgd: 0.4, count: 200 }];
  const scores = must(
    await api.POST("/v1/models/{id}/scores", { params, body: { exposures: loans } }),
  );

  // 5. Simulate the portfolio's losses.
  const simulation = must(
    await api.POST("/v1/models/{id}/loss-simulations", {
      params,
      body: { portfolio: loans, horizons, levels: [0.99] },
    }),
  );
  const { id } = await finished(simulation);
  const losses = must(await api.GET("/v1/loss-simulations/{id}", { params: { path: { id } } }));

  // Any table also comes as CSV.
  const csv = must(
    await api.GET("/v1/loss-simulations/{id}", {
      params: { path: { id } },
      headers: { Accept: "text/csv" },
      parseAs: "text",
    }),
  );

  return {
    model,
    pds: forecast.rows.map((row) => row.pd),
    expectedLoss: scores.rows[0].expected_loss,
    meanLoss: losses.rows[0].mean,
    csvHeader: csv.split("\r\n")[0],
  };
}
