import type { CommandEntry } from "../command.js";

export const IDENTITY: readonly CommandEntry[] = [
  ["access-token", "list, make, rotate and revoke access tokens", () => import("../access-token.js")],
  ["domain", "prove that a domain is yours", () => import("../domain.js")],
  ["ci", "let a CI job sign with no stored secret", () => import("../ci.js")],
  ["oidc-issuer", "choose which CI providers may sign", () => import("../oidc-issuer.js")],
  ["spa-key", "sign SPA tokens with a key of your own", () => import("../spa-key.js")],
];
