import type { Route } from "../route.js";

export const PAGE_ROUTES: readonly Route[] = [];
