// Only checked, never run: what the generated types must allow and refuse.
import type { Client } from "openapi-fetch";
import type { SuccessResponse } from "openapi-typescript-helpers";
import type { operations, paths } from "./api.js";

type Answer<Name extends keyof operations> = SuccessResponse<operations[Name]["responses"]>;
type TextOrObject = {
  [Name in keyof operations]: unknown extends Answer<Name>
    ? never
    : string extends Answer<Name>
      ? Answer<Name> extends string
        ? never
        : Name
      : never;
}[keyof operations];

// The compiler's message names any operation whose answer is `Table | string`.
export const none = (name: TextOrObject): never => name;

export async function requests(api: Client<paths>, id: string) {
  const params = { path: { id } };
  const tables = { defaults: [{ period: "2020", exposures: 900, defaults: 7 }] };
  await api.POST("/v1/panels", { body: { name: "book", frequency: "annual", tables } });
  await api.POST("/v1/models/{id}/observations", { params, body: { tables } });
  await api.POST("/v1/portfolios", {
    body: { name: "book", units: { lgd: "percent" }, rows: [{ ead: 1, lgd: 40, region: "EU" }] },
  });
  await api.POST("/v1/models", {
    body: { panel: id, spec: { engine: "state_space", factors: { frailty: 1 } } },
  });
  await api.POST("/v1/backtests", { body: { panel: id, origins: { from: "2010" }, horizon: 1 } });
  await api.POST("/v1/models/{id}/provision-runs", {
    params,
    body: { portfolio: [{ ead: 1, rating: "B", maturity: 2, amortisation: "linear" }] },
  });
  await api.GET("/v1/models/{id}/joint-failure", {
    params: { ...params, query: { thresholds: [0.01] } },
  });
  await api.GET("/v1/models/{id}/draws", { params: { ...params, query: { horizons: [6, 12] } } });
  await api.GET("/v1/models/{id}/changes", { params: { ...params, query: { from: 1, to: 2 } } });
  await api.POST("/v1/alerts", { body: { model: id, figure: "sri", above: 0.9 } });
  await api.GET("/v1/events", { params: { query: { type: ["alert.raised"] } } });
  await api.POST("/v1/webhooks", { body: { url: "https://bank.example", types: ["job.ended"] } });
  await api.POST("/v1/models/{id}/reverse-stress-tests", {
    params,
    body: { portfolio: id, horizon: 12, loss: 1e6 },
  });
  // As the first release had them.
  await api.GET("/v1/models/{id}/forecast", {
    params: { ...params, query: { horizons: ["1,12"] } },
  });

  // What one route answers, the next one takes.
  const read = await api.POST("/v1/models/{id}/scenarios", {
    params,
    body: { tables: { macro: [{ period: "2021", gdp: -3 }] } },
  });
  await api.POST("/v1/models/{id}/forecast", {
    params,
    body: { scenario: read.data?.rows, scenario_options: read.data?.scenario_options },
  });
  const reverse = await api.GET("/v1/reverse-stress-tests/{id}", { params });
  await api.POST("/v1/models/{id}/loss-simulations", {
    params,
    body: { portfolio: id, method: "tail", scenario: reverse.data?.scenario },
  });
  const model = await api.GET("/v1/models/{id}", { params });
  await api.POST("/v1/models", { body: { panel: id, spec: model.data?.spec } });

  // @ts-expect-error: an amount is a number.
  await api.POST("/v1/portfolios", { body: { rows: [{ ead: "much" }] } });
  // @ts-expect-error: so it is in a job's portfolio.
  await api.POST("/v1/models/{id}/loss-simulations", { params, body: { portfolio: [{ ead: "" }] } });
  // @ts-expect-error: a simulation needs its portfolio.
  await api.POST("/v1/models/{id}/loss-simulations", { params, body: {} });
}
