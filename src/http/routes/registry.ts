import type { Route } from "../route.js";

export const REGISTRY_ROUTES: readonly Route[] = [];
