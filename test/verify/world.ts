import { createHash, randomBytes } from "node:crypto";
import { DAY } from "../../src/base/values.js";
import { parseSignedData, soleSigner } from "../../src/pki/cms.js";
import { skillPayload } from "../../src/pki/cms-attributes.js";
import {
  createSignedData,
  createSignerInfo,
  updateSignedData,
  withCountersignature,
  withTimestamp,
} from "../../src/pki/cms-sign.js";
import { createCrl } from "../../src/pki/crl.js";
import { embedToken, prepareForToken } from "../../src/skill/embedded-token.js";
import { readSkill } from "../../src/skill/read.js";
import { skillId, treeListing } from "../../src/skill/skill-id.js";
import { spaDigest } from "../../src/skill/spa-digest.js";
import { BLOCK_LIST } from "../../src/spa/block-list.js";
import { toPublicJwk } from "../../src/spa/jwks.js";
import { signingInputOf, signJws } from "../../src/spa/jws.js";
import { REGISTRATION, SPA_TOKEN } from "../../src/spa/token.js";
import { memoryCache, sourceFromFiles, updateTrust, verifySkill } from "../../src/verify/index.js";
import { hierarchy, holder, ISSUER_URL, NOW, newKey, pem, stamp } from "../pki/authority.js";
import { memoryLog } from "../tlog/memory-log.js";

export { holder, ISSUER_URL, NOW, pem, stamp };

export const FILES = {
  "SKILL.md": "---\nname: demo\ndescription: Shows things.\nmetadata:\n  author: someone\n---\n\nRun the script.\n",
  "scripts/run.sh": "echo hello\n",
  "references/notes.md": "Notes.\n",
};

export const sha256 = (data) => createHash("sha256").update(data).digest("hex");
export const sourceOf = (files) =>
  sourceFromFiles(
    Object.entries<string | Uint8Array>(files).map(([path, data]) => [path, new Uint8Array(Buffer.from(data))]),
  );
export const manifestOf = async (files) => (await readSkill(sourceOf(files))).manifest;
export const idOf = async (files) => skillId(await manifestOf(files));
export const without = (files, ...paths) =>
  Object.fromEntries(Object.entries(files).filter(([path]) => !paths.includes(path)));

export async function spaKey() {
  const { signer } = await newKey("Ed25519");
  return { signer, jwk: await toPublicJwk(signer.spki) };
}

export const jws = (kind, { signer, jwk }, claims) => signJws(signingInputOf(kind, jwk.kid, claims), signer);

/**
 * An authority whose keys the test holds, so that it can sign what no server would, and one consumer who trusts it.
 * Nothing listens: `fetch` answers from `served` and notes every request.
 */
export async function newWorld() {
  const keys = { ...(await hierarchy()), spa: await spaKey() };
  const log = await memoryLog({ issuer: ISSUER_URL });
  const revoked = { root: [], ca: [] };
  const blocks = [];
  const served = new Map();
  const requests = [];
  const serve = (path, body) => served.set(path.startsWith("/") ? ISSUER_URL + path : path, body);
  let edition = 0;

  const world = {
    ...keys,
    log,
    served,
    serve,
    requests,
    time: NOW + 60_000,
    split: 0,
    trust: [{ issuer: ISSUER_URL, root: pem(keys.root) }],
    cache: memoryCache(),

    async fetch(url, init) {
      const headers = new Headers(init.headers);
      const tile = url.startsWith(`${ISSUER_URL}/v1/log/tile/`);
      const found = tile ? () => world.log.fetchTile(url.split("/v1/log/")[1]) : served.get(url);
      const body = typeof found === "function" ? await found(init) : found;
      const etag = body === undefined ? "" : `"${sha256(body)}"`;
      const status = body === undefined ? 404 : headers.get("if-none-match") === etag ? 304 : 200;
      requests.push({ url, headers, status });
      return new Response(status === 200 ? body : null, { status, headers: { etag } });
    },

    /** Signs the CRLs and the block list afresh. */
    async publish() {
      edition++;
      const thisUpdate = world.time - 1000;
      for (const name of ["root", "ca"]) {
        const order = { issuer: keys[name], number: edition, thisUpdate, nextUpdate: thisUpdate + 7 * DAY };
        serve(`/${name}.crl`, await createCrl({ ...order, entries: revoked[name] }));
      }
      const iat = Math.floor(thisUpdate / 1000);
      const list = { iss: ISSUER_URL, seq: edition, iat, exp: iat + 7 * 86_400 };
      const { split } = world;
      serve(
        "/v1/blocklist",
        await jws(BLOCK_LIST, keys.spa, { ...list, prefix: "", split, entries: split ? [] : blocks }),
      );
      for (const prefix of split ? "0123456789abcdef" : "") {
        const entries = blocks.filter(({ key }) => key.startsWith(prefix));
        serve(`/v1/blocklist/${prefix}`, await jws(BLOCK_LIST, keys.spa, { ...list, prefix, split: 0, entries }));
      }
    },
    revoke({ certificate }, revokedAt, reason = "keyCompromise") {
      const byRoot = certificate.issuer.key === keys.root.certificate.subject.key;
      revoked[byRoot ? "root" : "ca"].push({ serial: certificate.serial, revokedAt, reason });
      return world.publish();
    },
    block(kind, key, more = {}) {
      blocks.push({ kind, key, at: "2026-01-01T00:00:00Z", ...more });
      return world.publish();
    },

    /** Another certificate from the issuing CA. */
    issue: (profile, order = {}) =>
      holder(profile, keys.ca, { crlUrl: `${ISSUER_URL}/ca.crl`, uri: `${ISSUER_URL}/publishers/acme`, ...order }),

    /** The files with a `skill.sig`. `tsa: null` leaves the timestamp out; `edit` changes the SignerInfo last. */
    async cms(
      files = FILES,
      {
        by = keys.publisher,
        chain = [keys.ca],
        tsa = keys.tsa,
        time = NOW,
        form = "files",
        edit = (info) => info,
        ...order
      } = {},
    ) {
      const manifest = await manifestOf(files);
      const content = skillPayload(await skillId(manifest, form));
      let signerInfo = await createSignerInfo({ ...by, content, manifest: treeListing(manifest, form), ...order });
      if (tsa) signerInfo = withTimestamp(signerInfo, await stamp(tsa, signerInfo.signature, { time }));
      const certificates = [by, ...chain].map(({ certificate }) => certificate);
      return { ...files, "skill.sig": createSignedData({ content, signerInfo: await edit(signerInfo), certificates }) };
    },
    attestation: async (files, more = {}) => ({
      id: randomBytes(16).toString("hex"),
      skillId: await idOf(files),
      marketplace: "market",
      status: "approved",
      score: 90,
      ...more,
    }),
    /** Adds a countersignature to the `skill.sig` of the files. */
    async countersign(files, { by = keys.attester, over = files, edit = (info) => info, ...more } = {}) {
      const signedData = parseSignedData(files["skill.sig"]);
      const content = soleSigner(parseSignedData(over["skill.sig"])).signature;
      const attestation = await world.attestation(over, more);
      const bare = await createSignerInfo({ ...by, content, countersignature: true, attestation });
      const counter = await edit(withTimestamp(bare, await stamp(keys.tsa, bare.signature)));
      const signerInfo = withCountersignature(soleSigner(signedData), counter);
      return { ...files, "skill.sig": updateSignedData(signedData, { signerInfo, certificates: [by.certificate] }) };
    },
    /** A countersignature file of its own. */
    async approval(files, { by = keys.attester, ...more } = {}) {
      return (await world.cms(files, { by, attestation: await world.attestation(files, more) }))["skill.sig"];
    },

    claims: async (files, more = {}) => ({
      iss: ISSUER_URL,
      exp: NOW / 1000 + 30 * 86_400,
      jti: randomBytes(16).toString("hex"),
      skill_name: "demo",
      skill_digest: await spaDigest(await manifestOf(files)),
      publisher: { handle: "acme", display_name: "Acme" },
      ...more,
    }),
    async spaSigned(files = FILES, more = {}, key = keys.spa) {
      return { ...files, "SKILL.sig": await jws(SPA_TOKEN, key, await world.claims(files, more)) };
    },
    async embedded(files = FILES, more = {}) {
      const prepared = await prepareForToken(Buffer.from(files["SKILL.md"]));
      const token = await jws(SPA_TOKEN, keys.spa, await world.claims({ ...files, "SKILL.md": prepared }, more));
      return { ...files, "SKILL.md": Buffer.from(await embedToken(prepared, token)).toString() };
    },
    /** A token under a publisher's own key. `changed` is what it claims beyond what was registered. */
    async registered(key, changed = {}, { signWith = key, registrar = keys.spa, ...more } = {}) {
      const token = await world.claims(FILES, { iss: `${ISSUER_URL}/publishers/acme`, ...more });
      const registration = await jws(REGISTRATION, registrar, { iss: ISSUER_URL, key: key.jwk, token });
      return { ...FILES, "SKILL.sig": await jws(SPA_TOKEN, signWith, { ...token, registration, ...changed }) };
    },

    options: (more = {}) => ({
      trust: world.trust,
      cache: world.cache,
      fetch: world.fetch,
      now: () => world.time,
      ...more,
    }),
    update: () => updateTrust(world.options()),
    /** The report, with its distinct error codes. */
    async verify(files, policy = {}, more = {}) {
      const report = await verifySkill(sourceOf(files), world.options({ policy, ...more }));
      return { ...report, codes: [...new Set(report.errors.map(({ code }) => code))] };
    },
    offline: (files, policy = {}) => world.verify(files, policy, { offline: true }),
  };

  serve("/.well-known/jwks.json", JSON.stringify({ keys: [keys.spa.jwk] }));
  serve("/v1/ca/root.pem", pem(keys.root));
  serve(
    "/.well-known/skillnotary.json",
    JSON.stringify({
      issuer: ISSUER_URL,
      root_fingerprint: sha256(keys.root.certificate.der),
      ...Object.fromEntries(
        ["root_url", "jwks_uri", "timestamp_url", "ocsp_url", "blocklist_url", "log_url"].map((name) => [name, ""]),
      ),
      crls: [`${ISSUER_URL}/root.crl`, `${ISSUER_URL}/ca.crl`],
      ca_certificates: [pem(keys.root), pem(keys.ca)],
      log_key: log.key,
      log_keys: [log.key],
    }),
  );
  await world.publish();
  return world;
}

/** Another CA, at an address of its own, with a code-signing certificate. */
export async function otherCa(world, order = {}) {
  const crlUrl = "http://pki.other.example/root.crl";
  const root = await holder("root", undefined, { subject: { commonName: "Other root" } });
  const signer = await holder("publisher", root, { subject: { commonName: "Builder" }, crlUrl, ...order });
  let number = 0;
  const publish = async (entries = []) => {
    const times = { thisUpdate: world.time - 1000, nextUpdate: world.time + DAY };
    world.serve(crlUrl, await createCrl({ issuer: root, number: ++number, ...times, entries }));
  };
  await publish();
  return {
    root,
    signer,
    publish,
    pin: { root: pem(root) },
    sign: (files = FILES, more = {}) => world.cms(files, { by: signer, chain: [], ...more }),
  };
}
