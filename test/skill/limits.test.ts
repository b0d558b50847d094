import { linkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { constants, deflateRawSync, gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { MIB } from "../../src/skill/limits.js";
import { CLI } from "../support/cli.js";
import { missing } from "../support/needs.js";
import { must, run, scratch } from "../support/programs.js";
import { pax, read, SKILL_MD, tarEntry, tarOf, zipOf } from "./build.js";

const md = { name: "SKILL.md", data: SKILL_MD };
const many = (count) => Array.from({ length: count }, (_, i) => ({ name: `f${i}` }));
const times = (count, bytes) => Buffer.concat(Array(count).fill(bytes));
const ZEROS = Buffer.alloc(16 * MIB);
const PEAK = 'data:text/javascript,process.on("exit",()=>console.log(process.resourceUsage().maxRSS))';

/** Runs `id` with a small heap, and holds the whole process to 200 MB, since buffers lie outside the heap. */
async function capped(input) {
  const path = typeof input === "string" ? input : join(scratch({ skill: input }), "skill");
  const args = ["--max-old-space-size=96", "--import", PEAK, CLI, "id", path];
  const result = await run(process.execPath, args, { timeout: 60_000 });
  expect(Number(result.stdout.trim().split("\n").at(-1))).toBeLessThan(200 * 1024);
  return result;
}

async function expectRefusal(input, text) {
  expect(await capped(input)).toMatchObject({ code: 1, stderr: expect.stringMatching(`^error: .*${text}.*\n$`) });
}

function folderWith(name, size) {
  const folder = scratch({ "SKILL.md": SKILL_MD, [name]: "" });
  truncateSync(join(folder, name), size);
  return folder;
}

describe("the command, under a cap on memory", () => {
  it("refuses 20,001 entries in a folder, a ZIP and a tar.gz", async () => {
    const folder = scratch({ "SKILL.md": SKILL_MD });
    for (const { name } of many(20_000)) linkSync(join(folder, "SKILL.md"), join(folder, name));
    for (const input of [folder, zipOf([md, ...many(20_000)]), gzipSync(tarOf([md, ...many(20_000)]))]) {
      await expectRefusal(input, "limit of 20,000 entries");
    }
  });

  it("refuses one byte more than 256 MiB, and reads exactly that much", async () => {
    await expectRefusal(folderWith("large", 256 * MIB - SKILL_MD.length + 1), "limit of 256 MiB unpacked");
    expect((await capped(folderWith("large", 256 * MIB - SKILL_MD.length))).code).toBe(0);
  });

  it("refuses a small ZIP that unpacks to 3 GiB, whether or not it says so", async () => {
    const part = deflateRawSync(ZEROS, { finishFlush: constants.Z_FULL_FLUSH });
    const bomb = { name: "bomb", method: 8, packed: Buffer.concat([times(192, part), deflateRawSync("")]) };
    await expectRefusal(zipOf([md, { ...bomb, size: 3072 * MIB }]), "limit of 256 MiB unpacked");
    await expectRefusal(zipOf([md, { ...bomb, size: 100 }]), '"bomb" is not of its stated size');
  });

  it("refuses a small tar.gz that unpacks to 3 GiB, as a file or as padding", async () => {
    const zeros = times(192, gzipSync(ZEROS));
    const header = gzipSync(tarEntry({ name: "bomb", size: 3072 * MIB }));
    await expectRefusal(Buffer.concat([header, zeros]), "limit of 256 MiB unpacked");
    await expectRefusal(Buffer.concat([gzipSync(tarOf([md])), zeros]), "limit of 2 MiB.*padding");
  });

  it.skipIf(missing("bzip2"))("refuses a small tar.bz2 that unpacks to 3 GiB", async () => {
    const bzip2 = async (input) => (await must("bzip2", [], { input })).bytes;
    const header = await bzip2(Buffer.concat([tarEntry({ name: "bomb", size: 3072 * MIB }), ZEROS]));
    await expectRefusal(Buffer.concat([header, times(192, await bzip2(ZEROS))]), "limit of 256 MiB unpacked");
  });

  it("refuses a path of 1,025 bytes, one of 65 levels, and a signature file of 4 MiB and a byte", async () => {
    await expectRefusal(zipOf([md, { name: "x".repeat(1025) }]), "limit of 1,024 bytes");
    await expectRefusal(folderWith(`${"d/".repeat(64)}x`, 0), "limit of 64 levels");
    await expectRefusal(folderWith("skill.sig", 4 * MIB + 1), "limit of 4 MiB for a signature file");
  });
});

describe.for([
  ["ZIP", zipOf],
  ["tar", (entries) => tarOf(entries.flatMap((entry) => [pax({ path: entry.name }), entry]))],
])("each limit in a %s", ([, archiveOf]) => {
  const cases = [
    ["1,024 bytes", (over) => ({ name: `${"é".repeat(256)}/${"x".repeat(511 + over)}` })],
    ["64 levels", (over) => ({ name: `${"d/".repeat(63 + over)}x` })],
    ["4 MiB", (over) => ({ name: "SKILL.sig", data: ZEROS.subarray(0, 4 * MIB + over) })],
  ];

  it.for(cases)("lies at exactly %s, with a wrapper or without", async ([limit, entryOf]) => {
    for (const wrapper of ["", "wrapper/"]) {
      const archive = (over) =>
        archiveOf([md, entryOf(over)].map((entry) => ({ ...entry, name: wrapper + entry.name })));
      expect((await read(archive(0))).manifest.files).toHaveLength(2);
      await expect(read(archive(1))).rejects.toThrow(`limit of ${limit}`);
    }
  });

  it("leaves the wrapper and the signature out of the count, so packing and signing never pass it", async () => {
    const limits = { entries: 3, unpackedBytes: SKILL_MD.length };
    const wrapped = (entries) => archiveOf(entries.map((entry) => ({ ...entry, name: `w/${entry.name}` })));
    const entries = [{ name: "" }, md, { name: "skill.sig", data: "signature" }];
    expect((await read(wrapped([...entries, ...many(2)]), { limits })).manifest.files).toHaveLength(4);
    await expect(read(wrapped([...entries, ...many(3)]), { limits })).rejects.toThrow("limit of 3 entries");
  });
});

describe("what a limit counts", () => {
  it("counts each hard link at its full size", async () => {
    const links = many(256).map((entry) => ({ ...entry, flag: "1", link: "a" }));
    await expect(read(tarOf([{ name: "a", data: ZEROS.subarray(0, MIB) }, ...links]))).rejects.toThrow("256 MiB");
  });

  it("counts tar headers that describe no file", async () => {
    const notes = Array(5000).fill(pax({ comment: "x" }, "g"));
    await expect(read(tarOf([md, ...notes]))).rejects.toThrow("for tar headers and padding");
  });

  it("counts SKILL.md, which is held in memory, apart", async () => {
    const folder = scratch();
    writeFileSync(join(folder, "SKILL.md"), Buffer.alloc(16 * MIB + 1));
    await expect(read(folder)).rejects.toThrow("limit of 16 MiB for SKILL.md");
  });

  it("cannot be raised by a caller", async () => {
    const archive = zipOf([md, { name: "x".repeat(1025) }]);
    await expect(read(archive, { limits: { pathBytes: 2000 } })).rejects.toThrow("limit of 1,024 bytes");
  });
});
