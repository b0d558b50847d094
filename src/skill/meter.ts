import { type Limits, limitExceeded, maxRecords } from "./limits.js";
import { checkPathLimits, isSidecar, topOf } from "./paths.js";
import type { SourceEntry } from "./source.js";

/** Refuses a source as soon as it must be past a limit, wherever its wrapper turns out to be. */
export function meter(limits: Limits): (path: string, type: SourceEntry["type"], size: number) => void {
  let [records, files, bytes, spared] = [0, 0, 0, 0];
  return (path, type, size) => {
    const inner = path.slice(path.indexOf("/") + 1);
    checkPathLimits(inner, limits);
    if (topOf(path).length > limits.pathBytes) throw limitExceeded("pathBytes", limits, path);
    if (++records > maxRecords(limits)) throw limitExceeded("entries", limits);
    if (type === "directory") return;
    if (isSidecar(path) && size > limits.signatureBytes) throw limitExceeded("signatureBytes", limits, path);
    if (isSidecar(inner) && size <= limits.signatureBytes && spared++ < 2) return;
    bytes += size;
    if (++files > limits.entries) throw limitExceeded("entries", limits);
    if (bytes > limits.unpackedBytes) throw limitExceeded("unpackedBytes", limits);
  };
}
