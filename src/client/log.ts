import type { Page } from "../api/common.js";
import type { AuditQuery, AuditRecord, ProofType } from "../api/log.js";
import { fromUtf8 } from "../base/bytes.js";
import { isCoded, SkillnotaryError } from "../base/errors.js";
import { segment, type Transport } from "./transport.js";

const MOST_TEXT_BYTES = 256 * 1024;
const MOST_TILE_BYTES = 17 * 2 ** 20;

/** An authority's transparency log. What these methods give is as the server sent it, unchecked. */
export class LogClient {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** The latest checkpoint, as a signed note. */
  checkpoint(): Promise<string> {
    return this.#text("/v1/log/checkpoint");
  }

  /** A C2SP tlog-proof for a certificate's serial, a token's `jti` or a countersignature's ID. */
  async proof(type: ProofType, id: string): Promise<string> {
    return this.#text(`/v1/log/proof/${segment(type)}/${segment(id)}`);
  }

  /** A hash tile or entry bundle that a checkpoint calls for, by its path, such as `tile/0/001.p/5`. */
  async tile(path: string): Promise<Uint8Array> {
    try {
      const call = { method: "GET", path: `/v1/log/${path}`, anonymous: true, maxBytes: MOST_TILE_BYTES } as const;
      return (await this.#transport.send(call)).body;
    } catch (cause) {
      if (!isCoded(cause) || (cause.status !== 404 && cause.status !== 410)) throw cause;
      throw new SkillnotaryError("log_corrupt", `The log does not serve ${path}, which its checkpoint covers.`, {
        cause,
      });
    }
  }

  /** For an operator: the records of one kind, to compare with the log. */
  records(query: AuditQuery): Promise<Page<AuditRecord>> {
    return this.#transport.get("/v1/log/records", query);
  }

  async #text(path: string): Promise<string> {
    const headers = { "cache-control": "no-cache" };
    const answer = await this.#transport.send({
      method: "GET",
      path,
      anonymous: true,
      headers,
      maxBytes: MOST_TEXT_BYTES,
    });
    return fromUtf8(answer.body);
  }
}
