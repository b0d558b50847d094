import type { CommandEntry } from "../command.js";

export const PUBLISH: readonly CommandEntry[] = [
  ["login", "save an authority's address and your access token", () => import("../login.js")],
  ["logout", "forget a saved access token", () => import("../logout.js")],
  ["whoami", "show the account in use", () => import("../whoami.js")],
  ["publisher", "enrol and manage publishers", () => import("../publisher.js")],
  ["marketplace", "enrol and manage marketplaces", () => import("../marketplace.js")],
];
