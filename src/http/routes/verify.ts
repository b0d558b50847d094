import type { Route } from "../route.js";

export const VERIFY_ROUTES: readonly Route[] = [];
