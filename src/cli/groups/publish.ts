import type { CommandEntry } from "../command.js";

export const PUBLISH: readonly CommandEntry[] = [
  ["sign", "sign a skill", () => import("../sign.js")],
  ["inspect", "show a signature, certificate or token in words, without verifying it", () => import("../inspect.js")],
  ["revoke", "revoke a certificate, a token or one signature", () => import("../revoke.js")],
  [
    "list",
    "list accounts, certificates, tokens, events, skills, verdicts, flags or versions",
    () => import("../list.js"),
  ],
  ["login", "save an authority's address and your access token", () => import("../login.js")],
  ["logout", "forget a saved access token", () => import("../logout.js")],
  ["whoami", "show the account in use", () => import("../whoami.js")],
  ["publisher", "enrol and manage publishers", () => import("../publisher.js")],
  ["marketplace", "enrol and manage marketplaces", () => import("../marketplace.js")],
];
