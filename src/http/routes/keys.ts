import { keyList } from "../../api/keys.js";
import { listKeys } from "../../authority/key-records.js";
import { type Route, route } from "../route.js";

export const KEY_ROUTES: readonly Route[] = [
  route({
    method: "GET",
    path: "/v1/keys",
    tag: "Keys",
    summary: "List the authority's keys",
    access: "public",
    answer: keyList,
    handle: async ({ authority }) => ({ keys: await listKeys(authority) }),
  }),
];
