import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { FILES, newWorld, spaKey, without } from "./world.js";

const seed = 20_260_401;
const flip = (data, bit) => {
  const bytes = Buffer.from(data);
  bytes[(bit >> 3) % bytes.length] ^= 1 << (bit & 7);
  return bytes;
};

let world: Awaited<ReturnType<typeof newWorld>>;
const skills = {};
beforeAll(async () => {
  world = await newWorld();
  await world.update();
  Object.assign(skills, {
    cms: await world.countersign(await world.cms()),
    spa: await world.spaSigned(),
    both: await world.cms(await world.embedded()),
    embedded: await world.embedded(),
    registered: await world.registered(await spaKey()),
    approval: { ...FILES, "skill.sig": await world.approval(FILES) },
  });
});

describe("a signed tree", () => {
  const path = fc.constantFrom(...Object.keys(FILES));
  const name = fc.stringMatching(/^[a-zé_][a-z0-9.]{0,6}[a-z]$/).map((text) => `new-${text}`);
  const place = fc.tuple(fc.constantFrom("", "scripts/", "a/b/"), name).map((parts) => parts.join(""));
  const edit = (change) => (files, at) => ({ ...files, [at]: change(Buffer.from(files[at])) });
  const change = fc.oneof(
    fc.tuple(path, fc.nat()).map(
      ([at, bit]) =>
        (files) =>
          edit((bytes) => flip(bytes, bit))(files, at),
    ),
    fc.tuple(path, fc.uint8Array({ minLength: 1, maxLength: 3 })).map(
      ([at, more]) =>
        (files) =>
          edit((bytes) => Buffer.concat([bytes, more]))(files, at),
    ),
    path.map((at) => (files) => edit((bytes) => bytes.subarray(0, -1))(files, at)),
    path.map((at) => (files) => without(files, at)),
    fc.tuple(path, place).map(([at, to]) => (files) => ({ ...without(files, at), [to]: files[at] })),
    fc.tuple(place, fc.string()).map(([at, text]) => (files) => ({ ...files, [at]: text })),
  );

  it.each(["cms", "spa", "both", "registered", "approval"])("fails after any single change (%s)", async (format) => {
    expect((await world.offline(skills[format])).status).toBe("verified");
    const property = fc.asyncProperty(
      change,
      async (apply) => (await world.offline(apply(skills[format]))).status === "failed",
    );
    await fc.assert(property, { seed, numRuns: 60 });
  });

  it("never verifies after a change when its only signature is inside SKILL.md", async () => {
    const property = fc.asyncProperty(
      change,
      async (apply) => (await world.offline(apply(skills.embedded))).status !== "verified",
    );
    await fc.assert(property, { seed, numRuns: 100 });
  });
});

describe("a signature file", () => {
  it.each([
    ["cms", "skill.sig", 500],
    ["approval", "skill.sig", 100],
    ["spa", "SKILL.sig", 150],
    ["registered", "SKILL.sig", 100],
  ])("fails, or gives the same report, with any bit flipped (%s)", async (format, file, numRuns) => {
    const files = skills[format];
    const before = await world.offline(files);
    const bits = fc.noBias(fc.integer({ min: 0, max: files[file].length * 8 - 1 }));
    const property = fc.asyncProperty(bits, async (bit) => {
      const after = await world.offline({ ...files, [file]: flip(files[file], bit) });
      if (after.status !== "failed") expect(after).toEqual(before);
      else expect(after.errors.length).toBeGreaterThan(0);
    });
    await fc.assert(property, { seed, numRuns });
  });

  it("gets a coded failure, whatever is cut from it or put in it", async () => {
    const splice = fc.tuple(
      fc.constantFrom("cms", "spa"),
      fc.noBias(fc.nat(6000)),
      fc.integer({ min: 1, max: 300 }),
      fc.uint8Array(),
    );
    const property = fc.asyncProperty(splice, async ([format, start, length, insert]) => {
      const file = format === "cms" ? "skill.sig" : "SKILL.sig";
      const bytes = Buffer.from(skills[format][file]);
      const at = start % bytes.length;
      const damaged = Buffer.concat([bytes.subarray(0, at), insert, Buffer.of(0), bytes.subarray(at + length)]);
      fc.pre(damaged.length !== bytes.length);
      const report = await world.offline({ ...FILES, [file]: damaged });
      expect(report.status).toBe("failed");
      expect(report.codes.join(" ")).toMatch(/^[a-z_ ]+$/);
    });
    await fc.assert(property, { seed, numRuns: 200 });
  });
});
