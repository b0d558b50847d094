import type { Route } from "../route.js";
import { ACCESS_ROUTES } from "./identity-access.js";
import { CI_ROUTES } from "./identity-ci.js";
import { DOMAIN_ROUTES } from "./identity-domains.js";
import { PUBLISHER_KEY_ROUTES } from "./identity-keys.js";

export const IDENTITY_ROUTES: readonly Route[] = [
  ...ACCESS_ROUTES,
  ...DOMAIN_ROUTES,
  ...CI_ROUTES,
  ...PUBLISHER_KEY_ROUTES,
];
