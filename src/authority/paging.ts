import type { Page } from "../api/common.js";
import { SkillnotaryError } from "../base/errors.js";

export interface Paging {
  readonly limit: number;
  readonly cursor?: string | undefined;
}

/** Makes a page of rows that were selected with `limit + 1`; the extra row shows that another page follows. */
export function pageOf<Row, Item>(
  rows: readonly Row[],
  limit: number,
  toItem: (row: Row) => Item,
  cursorOf: (row: Row) => string | number,
): Page<Item> {
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return { items: rows.slice(0, limit).map(toItem), next_cursor: last === undefined ? null : String(cursorOf(last)) };
}

/** The cursor of a list that is ordered by a number. */
export function numericCursor(cursor: string | undefined): number | undefined {
  if (cursor === undefined) return undefined;
  if (/^\d{1,15}$/.test(cursor)) return Number(cursor);
  throw new SkillnotaryError("invalid_request", "The cursor is not one that this list gave.");
}
