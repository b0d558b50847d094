import * as z from "zod/mini";
import { handleSchema, lineOf, paging, sha256Schema, timeSchema } from "./common.js";

export const eventRecord = z.object({
  /** One more than the index of its leaf in the log. */
  seq: z.int(),
  time: z.string(),
  type: z.string(),
  actor: z.string(),
  leaf: z.record(z.string(), z.unknown()),
});
export type EventRecord = z.infer<typeof eventRecord>;

export const eventQuery = z.strictObject({
  ...paging,
  type: z.optional(lineOf(40)),
  publisher: z.optional(handleSchema),
  skill_id: z.optional(sha256Schema),
  since: z.optional(timeSchema),
});
export type EventQuery = z.input<typeof eventQuery>;
