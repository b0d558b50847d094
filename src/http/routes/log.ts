import type { Route } from "../route.js";

export const LOG_ROUTES: readonly Route[] = [];
