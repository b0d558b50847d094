import type * as z from "zod/mini";
import type { Page } from "../api/common.js";
import type { EventRecord, eventQuery } from "../api/events.js";
import { isoTime } from "../base/values.js";
import { type EventRow, selectEvents } from "../store/events.js";
import type { Authority } from "./authority.js";
import { numericCursor, pageOf } from "./paging.js";

function eventRecordOf({ seq, at, type, actor, leaf }: EventRow): EventRecord {
  return { seq, time: isoTime(at), type, actor, leaf: JSON.parse(leaf) as EventRecord["leaf"] };
}

/** The audit trail, newest first. */
export async function listEvents(
  authority: Authority,
  { limit, cursor, type, publisher, skill_id, since }: z.output<typeof eventQuery>,
): Promise<Page<EventRecord>> {
  const filter = { type, publisher, skillId: skill_id, since, before: numericCursor(cursor), limit: limit + 1 };
  return pageOf(await selectEvents(authority.store, filter), limit, eventRecordOf, (row) => row.seq);
}
