import type { Route } from "../route.js";

export const OPERATION_ROUTES: readonly Route[] = [];
