import * as z from "zod/mini";
import { gaugesOf } from "../../authority/gauges.js";
import { finishRestore } from "../../authority/recovery.js";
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
  route({
    method: "POST",
    path: "/v1/restore/finish",
    tag: "Operations",
    summary: "Finish a restore",
    description: "Moves the numbers of the CRLs and the block list past any used before. Enter lost revocations first.",
    access: ["operator"],
    answer: z.object({ numbers_from: z.int() }),
    handle: ({ authority, caller }) => finishRestore(authority, caller),
  }),
];
