import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { toBase64, toHex, utf8 } from "../../src/base/bytes.js";
import { checkCheckpoint, checkConsistency, logOrigin, signCheckpoint } from "../../src/tlog/checkpoint.js";
import { parseLeaf } from "../../src/tlog/leaf-schema.js";
import { inclusionRanges, provesConsistency, provesInclusion } from "../../src/tlog/merkle.js";
import { noteSigners, parseNote, parseVerifierKey, signNote } from "../../src/tlog/note.js";
import { checkProof, encodeProof, parseProof } from "../../src/tlog/proof.js";
import { edgeTiles, encodeBundle, parseBundle, parseTilePath, tilePath } from "../../src/tlog/tiles.js";
import { TiledTree } from "../../src/tlog/tree.js";
import { judge, noGo } from "./go.js";
import { memoryLog, newSigner } from "./memory-log.js";

const coded = (code) => expect.objectContaining({ code });
const flipped = (hash) => hash.map((byte, at) => (at === 0 ? byte ^ 1 : byte));

describe.skipIf(noGo())("Go's note and tlog", () => {
  test("accept checkpoints and proofs across the tile edges, and refuse a wrong proof", async () => {
    const log = await memoryLog({ issuer: "https://notary.example/a+b" });
    const sizes = [1, 2, 3, 7, 255, 256, 257, 513, 65_536, 65_537];
    const checkpoints = [];
    for (const size of sizes) checkpoints.push(await log.growTo(size));
    const proofs = [];
    const consistency = [];
    for (const newer of checkpoints) {
      for (const older of checkpoints.filter(({ size }) => size <= newer.size)) {
        proofs.push(await log.proof(older.size - 1, newer));
        expect((await checkProof(proofs.at(-1), [log.key])).index).toBe(older.size - 1);
        expect(await checkConsistency(newer, older, log.fetchTile)).toMatchObject({ size: newer.size });
        const proof = await log.treeOf(newer.size).consistencyProof(older.size);
        consistency.push({ old: older.note, new: newer.note, proof: proof.map(toBase64) });
      }
    }
    const job = { key: log.key, checkpoints: checkpoints.map(({ note }) => note), proofs, consistency };
    expect(await judge(job)).toEqual({ sizes, proofs: 55, consistency: 55 });
    const wrong = proofs.at(-2).replace("index 65535", "index 65534");
    await expect(judge({ key: log.key, proofs: [wrong] })).rejects.toThrow("invalid transparency proof");
  });
});

describe("the tree", () => {
  const hash = (...parts) => createHash("sha256").update(Buffer.concat(parts)).digest();
  function plainRoot(hashes) {
    if (hashes.length <= 1) return hashes[0] ?? hash();
    const left = 2 ** Math.ceil(Math.log2(hashes.length) - 1);
    return hash(Buffer.of(1), plainRoot(hashes.slice(0, left)), plainRoot(hashes.slice(left)));
  }

  test("has RFC 6962's root however its leaves are batched, without reading back what it made", async () => {
    const property = fc.asyncProperty(fc.array(fc.nat(300), { maxLength: 5 }), async (batches) => {
      let tree = new TiledTree(0, () => Promise.reject(new Error("read")));
      const all = [];
      for (const count of batches) {
        const added = Array.from({ length: count }, (_, n) => hash(utf8(String(all.length + n))));
        all.push(...added);
        ({ tree } = await tree.extend(added));
      }
      expect(toHex(await tree.root())).toBe(toHex(plainRoot(all)));
    });
    await fc.assert(property, { seed: 9, numRuns: 30 });
  });

  test("refuses every proof with a hash changed, added or left out, or for another place", async () => {
    const log = await memoryLog();
    const heads = [];
    for (let size = 0; size <= 13; size++) heads.push(await log.growTo(size));
    const spoiled = (proof) => [
      [...proof, heads[1].root],
      ...proof.map((one, at) => proof.with(at, flipped(one))),
      ...proof.map((_, at) => proof.toSpliced(at, 1)),
    ];
    for (const newer of heads) {
      for (const older of heads.slice(0, newer.size + 1)) {
        const proof = await log.treeOf(newer.size).consistencyProof(older.size);
        expect(await provesConsistency(proof, older, newer)).toBe(true);
        for (const bad of spoiled(proof)) expect(await provesConsistency(bad, older, newer)).toBe(false);
        expect(await provesConsistency(proof, { ...older, root: flipped(older.root) }, newer)).toBe(false);
        if (older.size === 0) continue;
        expect(await provesConsistency(proof, older, { ...newer, root: flipped(newer.root) })).toBe(false);
        const { entry, index, hashes } = parseProof(await log.proof(older.size - 1, newer));
        const leaf = { index, hash: hash(Buffer.of(0), entry) };
        expect(await provesInclusion(hashes, leaf, newer)).toBe(true);
        for (const bad of spoiled(hashes)) expect(await provesInclusion(bad, leaf, newer)).toBe(false);
        for (const other of [index - 1, index + 1, index + 2 ** 32, index + 0.5]) {
          expect(await provesInclusion(hashes, { ...leaf, index: other }, newer)).toBe(false);
        }
      }
    }
  });

  test("counts past 32 bits", () => {
    expect(inclusionRanges(2 ** 40, 2 ** 40 + 1)).toEqual([[0, 2 ** 40]]);
    expect(inclusionRanges(0, 2 ** 53 - 1)).toHaveLength(53);
  });
});

describe("tiles", () => {
  test("are named as the specification's examples are", () => {
    expect(tilePath({ level: 0, index: 1234067, width: 256 })).toBe("tile/0/x001/x234/067");
    expect(edgeTiles(70_000).map(tilePath)).toEqual(["tile/0/273.p/112", "tile/1/001.p/17", "tile/2/000.p/1"]);
    expect(edgeTiles(256).map(tilePath)).toEqual(["tile/1/000.p/1"]);
    expect(parseTilePath("tile/entries/x001/000.p/9")).toEqual({ level: "entries", index: 1000, width: 9 });
  });

  test.each(["0/0", "00/000", "64/000", "0/x000/001", "0/001/002", "0/000.p/0", "0/000.p/256", "0/000.p/01", "0/000/"])(
    "have no path %s",
    (path) => expect(parseTilePath(`tile/${path}`)).toBeUndefined(),
  );

  test("of entries are refused when cut short, padded or of another width", () => {
    const entries = [utf8("a"), new Uint8Array(), new Uint8Array(300)];
    const bundle = encodeBundle(entries);
    const tile = { level: "entries", index: 0, width: 3 };
    expect(parseBundle(bundle, tile)).toEqual(entries);
    expect(() => parseBundle(bundle.subarray(0, -1), tile)).toThrow(coded("log_corrupt"));
    expect(() => parseBundle(Uint8Array.of(...bundle, 0), tile)).toThrow(coded("log_corrupt"));
    for (const width of [2, 4]) expect(() => parseBundle(bundle, { ...tile, width })).toThrow(coded("log_corrupt"));
  });
});

describe("a checkpoint", () => {
  test("is named after the log's address", () => {
    expect(logOrigin("http://127.0.0.1:8787")).toBe("127.0.0.1:8787/v1/log");
  });

  test("needs a good signature by a trusted key of its own log, and ignores other keys", async () => {
    const [log, other] = [await memoryLog(), await memoryLog({ issuer: "https://other.example" })];
    const head = await log.growTo(3);
    const stranger = await newSigner();
    const both = await signCheckpoint(log.origin, head, [stranger, log.signer]);
    expect((await checkCheckpoint(both, [other.key, log.key])).size).toBe(3);
    const check = (note) => checkCheckpoint(note, [log.key, other.key]);
    await expect(check(await signCheckpoint(log.origin, head, [stranger]))).rejects.toEqual(coded("untrusted"));
    const borrowed = await signNote(parseNote(head.note).text, other.origin, [other.signer]);
    await expect(check(borrowed)).rejects.toEqual(coded("untrusted"));
    await expect(check(head.note.replace("\n3\n", "\n4\n"))).rejects.toEqual(coded("bad_signature"));
    await expect(checkCheckpoint(head.note, [])).rejects.toEqual(coded("untrusted"));
  });

  test("is malformed in any other spelling", async () => {
    const log = await memoryLog();
    const { note } = await log.growTo(3);
    const sizes = ["03", "-3", "3.0", "9007199254740993", ""].map((size) => note.replace("\n3\n", `\n${size}\n`));
    const others = [note.slice(0, -1), `${note}\n`, note.replaceAll("\n", "\r\n"), note.replace("—", "-"), "", "\n\n"];
    for (const bad of [...sizes, ...others, note.replace("=\n\n", "\n\n"), note.replace("\n\n", "\n\n\n")]) {
      await expect(checkCheckpoint(bad, [log.key])).rejects.toEqual(coded("malformed"));
    }
  });

  test("may have extension lines", async () => {
    const log = await memoryLog();
    const note = await signNote(`${parseNote((await log.growTo(1)).note).text}more\n`, log.origin, [log.signer]);
    expect(await noteSigners(parseNote(note), [await parseVerifierKey(log.key)])).toHaveLength(1);
    expect((await checkCheckpoint(note, [log.key])).size).toBe(1);
  });

  test("of a fork is inconsistent at the same size and at a later one, whoever serves the tiles", async () => {
    const log = await memoryLog();
    const fork = await memoryLog({ signer: log.signer });
    const [seen] = [await log.growTo(300), await log.growTo(600), await fork.growTo(299)];
    const other = () => ({ type: "authority", action: "other" });
    for (const head of [await fork.growTo(300, other), await fork.growTo(600)]) {
      for (const { fetchTile } of [log, fork]) {
        await expect(checkConsistency(seen, head, fetchTile)).rejects.toEqual(coded("log_inconsistent"));
      }
    }
    const short = async (path) => (await log.fetchTile(path)).subarray(1);
    await expect(checkConsistency(seen, await log.growTo(601), short)).rejects.toEqual(coded("log_corrupt"));
  });
});

describe("a proof", () => {
  test("gives its leaf, and fails for another leaf or with no leaf", async () => {
    const log = await memoryLog();
    const text = await log.proof(2, await log.growTo(5));
    const { leaf } = await checkProof(text, [log.key]);
    expect(leaf).toEqual({ v: 1, time: "1970-01-01T00:00:00Z", type: "authority", action: "step 2" });
    const swapped = encodeProof({ ...parseProof(text), entry: utf8(JSON.stringify({ ...leaf, action: "step 3" })) });
    await expect(checkProof(swapped, [log.key])).rejects.toEqual(coded("bad_proof"));
    for (const bad of [text.replace(/extra .*\n/, ""), text.replace("@v1", "@v2"), text.replace("x 2", "x 02"), ""]) {
      await expect(checkProof(bad, [log.key])).rejects.toEqual(coded("malformed"));
    }
  });

  test("keeps a leaf's unknown fields, and refuses an unknown version or type", () => {
    const leaf = { v: 1, time: "2026-01-01T00:00:00Z", type: "authority", action: "created", later: true };
    expect(parseLeaf(utf8(JSON.stringify(leaf)))).toEqual(leaf);
    for (const bad of [{ ...leaf, v: 2 }, { ...leaf, type: "other" }, { ...leaf, action: 1 }, null]) {
      expect(() => parseLeaf(utf8(JSON.stringify(bad)))).toThrow(coded("malformed"));
    }
  });
});
