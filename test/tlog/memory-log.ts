import { utf8 } from "../../src/base/bytes.js";
import { generateKey, importSigner } from "../../src/pki/keys.js";
import { logOrigin, parseCheckpoint, signCheckpoint } from "../../src/tlog/checkpoint.js";
import { encodeLeaf } from "../../src/tlog/leaf.js";
import { leafHash } from "../../src/tlog/merkle.js";
import { noteVerifierKey } from "../../src/tlog/note.js";
import { encodeProof } from "../../src/tlog/proof.js";
import { parseTilePath } from "../../src/tlog/tiles.js";
import { TiledTree } from "../../src/tlog/tree.js";

export async function newSigner() {
  const { pkcs8, spki } = await generateKey("Ed25519");
  return importSigner(pkcs8, spki);
}

/** A log with no server. Two that share a signer are a fork. */
export async function memoryLog({ issuer = "https://notary.example", signer = undefined } = {}) {
  signer ??= await newSigner();
  const origin = logOrigin(issuer);
  const entries = [];
  const tiles = new Map();
  const read = async ({ level, index, width }) => tiles.get(`${level}/${index}`).slice(0, width * 32);
  const treeOf = (size) => new TiledTree(size, read);
  return {
    origin,
    signer,
    key: await noteVerifierKey(origin, signer.spki.subarray(-32)),
    treeOf,
    fetchTile: (path) => read(parseTilePath(path)),
    /** Appends leaves up to `size`, and gives the checkpoint. */
    async growTo(size, body = (index) => ({ type: "authority", action: `step ${index}` })) {
      const before = treeOf(entries.length);
      const hashes = [];
      while (entries.length < size) {
        entries.push(utf8(encodeLeaf(body(entries.length), 0)));
        hashes.push(await leafHash(entries.at(-1)));
      }
      const grown = await before.extend(hashes);
      for (const tile of grown.tiles) tiles.set(`${tile.level}/${tile.index}`, tile.hashes);
      return parseCheckpoint(await signCheckpoint(origin, { size, root: await grown.tree.root() }, [signer]));
    },
    async proof(index, { size, note }) {
      return encodeProof({ entry: entries[index], index, hashes: await treeOf(size).inclusionProof(index), note });
    },
  };
}
