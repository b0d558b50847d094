import { gaugesOf } from "../../authority/gauges.js";
import { sha256Hex } from "../../base/hash.js";
import { METRICS_TYPE, renderMetrics } from "../metrics.js";
import { typed } from "../reply.js";
import { type Route, route } from "../route.js";
import { trafficOf } from "../traffic.js";

export const OPERATION_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/metrics",
    tag: "Operations",
    summary: "Get Prometheus metrics",
    description: "Also open to the bearer of SKILLNOTARY_METRICS_TOKEN, where that is set.",
    access: ["operator"],
    // Hashes are compared, so the time taken tells nothing of the secret.
    alsoAdmits: async ({ settings: { metricsToken } }, token) =>
      metricsToken !== undefined && (await sha256Hex(token)) === (await sha256Hex(metricsToken)),
    answer: "text/plain",
    handle: async ({ authority, host }) => {
      const traffic = (await host.allTraffic?.()) ?? [trafficOf(authority).snapshot("1")];
      return typed(renderMetrics(await gaugesOf(authority), traffic, authority.now()), METRICS_TYPE);
    },
  }),
];
