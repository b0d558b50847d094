import type { LogEntry } from "../authority/authority.js";
import { printable } from "../base/text.js";
import { isoTime } from "../base/values.js";

let lines = "";
let watching = false;

function flush(): void {
  const text = lines;
  lines = "";
  try {
    if (text !== "") process.stderr.write(text);
  } catch {
    // A log that cannot be written, as on a full disk, must not stop the server.
  }
}

/** One line of JSON on standard error. The lines of one turn of the event loop go out in one write. */
export function writeLog(entry: LogEntry): void {
  if (!watching) {
    watching = true;
    process.stderr.on("error", () => undefined);
    process.on("exit", flush);
  }
  if (lines === "") setImmediate(flush);
  const error = typeof entry.error === "string" ? printable(entry.error) : undefined;
  lines += `${JSON.stringify({ time: isoTime(Date.now()), ...entry, error })}\n`;
}
