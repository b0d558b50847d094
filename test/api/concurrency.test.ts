import { expect, it } from "vitest";
import { parseCrl } from "../../src/pki/crl.js";
import { csrFor } from "../support/api.js";
import { useAuthority } from "../support/authority.js";

// Small partitions, so that the instances also race to open the next one.
const notary = useAuthority({ instances: 2, settings: { partitionSize: 60 } });
const FRESH = { "cache-control": "no-cache" };

/** A swamped workerd drops a connection that it has not read for 15 s. Any HTTP answer is final. */
async function answered(send, tries = 4) {
  const answer = await send().catch((error) => {
    if (tries === 1 || !["ECONNRESET", "UND_ERR_SOCKET", "EPIPE"].includes(error.cause?.code)) throw error;
    return answered(send, tries - 1);
  });
  expect(answer.status, answer.text).toBeLessThan(300);
  return answer;
}

it("200 issuances and revocations at once, through two instances, lose nothing and keep CRL numbers in order", {
  timeout: 300_000,
}, async () => {
  const acme = await notary.publisher();
  const csr = await csrFor();
  const at = (instance, path) => notary.urls[instance % 2] + path;
  /** By CRL: the highest number that any answer had, and the bytes behind each number. */
  const lists = new Map();

  async function readCrl(instance, path) {
    if (!lists.has(path)) lists.set(path, { highest: 0n, bytes: new Map(), serials: new Set() });
    const list = lists.get(path);
    const before = { highest: list.highest, serials: [...list.serials] };
    const { bytes } = await answered(() => notary.get(at(instance, path), FRESH));
    const { number, entries } = parseCrl(new Uint8Array(bytes));
    const serials = new Set(entries.map(({ serial }) => serial));
    expect(number).toBeGreaterThanOrEqual(before.highest);
    expect(before.serials.filter((serial) => !serials.has(serial))).toEqual([]);
    expect(bytes.equals(list.bytes.get(number) ?? bytes), `CRL ${number} has two contents`).toBe(true);
    list.bytes.set(number, bytes);
    if (number > list.highest) Object.assign(list, { highest: number, serials });
    return serials;
  }

  const serials = await Promise.all(
    Array.from({ length: 200 }, async (_, i) => {
      const key = { "idempotency-key": `request-${i}` };
      const { serial, certificate } = (await answered(() => acme.post(at(i, "/v1/certificates"), { csr }, key))).json;
      const [path] = /\/v1\/crl\/[\w-]+\.crl/.exec(atob(certificate.replace(/-----.*|\s/g, "")));
      // Some look first, and so revoke while the CRLs of the others' revocations are being signed.
      if (i % 7 === 0) expect((await readCrl(i + 1, path)).has(serial)).toBe(false);
      await answered(() => acme.post(at(i + 1, `/v1/certificates/${serial}/revoke`), { reason: "superseded" }));
      // The instance that did not take the revocation has to show it at once.
      if (i % 7 <= 1) expect((await readCrl(i, path)).has(serial)).toBe(true);
      return serial;
    }),
  );
  expect(new Set(serials).size).toBe(200);

  const paths = (await notary.discovery()).crls.map((url) => new URL(url).pathname);
  for (const instance of [0, 1]) {
    const listed = await Promise.all(paths.map((path) => readCrl(instance, path)));
    expect(listed.flatMap((one) => [...one]).sort()).toEqual(serials.toSorted());
    expect(Math.max(...listed.map((one) => one.size))).toBe(60);
  }
  expect([...lists.values()].some(({ bytes }) => bytes.size > 1)).toBe(true);
  expect(
    await notary.sql("select type, count(*) n from events where publisher = ? group by type", acme.handle),
  ).toEqual(
    expect.arrayContaining([
      { type: "certificate", n: 200 },
      { type: "revocation", n: 200 },
    ]),
  );
});
