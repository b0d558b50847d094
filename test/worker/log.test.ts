import { describe, expect, it, vi } from "vitest";
import { SkillnotaryClient } from "../../src/client/client.js";
import { followLog } from "../../src/client/log-follow.js";
import { parseCheckpoint } from "../../src/tlog/checkpoint.js";
import { useAuthority } from "../support/authority.js";
import { checkpointOf, fillTo } from "../tlog/served.js";

describe("the log on D1, with two Workers", () => {
  const notary = useAuthority({ instances: 2 });
  const follow = (seen) => followLog(new SkillnotaryClient({ url: notary.url }), { seen, from: 0, visit() {} });
  const fromSecond = async () => parseCheckpoint((await notary.get(`${notary.urls[1]}/v1/log/checkpoint`)).text);

  it("stores nothing from one that was overtaken in mid-checkpoint", async () => {
    await fillTo(notary, 200);
    await notary.fail("read", { match: 'select "leaf" from "events"', held: true });
    const slow = notary.get("/v1/log/checkpoint");
    await vi.waitFor(async () => expect(await notary.control("get", "faults")).toMatchObject([{ times: 0 }]), 60_000);
    await fillTo(notary, 300);
    const winner = await fromSecond();
    await notary.control("set", { faults: [] });
    expect((await slow).text).toBe(winner.note);
    expect((await follow(winner)).size).toBe(300);
  });

  it.each([false, true])("goes on when one is cut off at its write (applied: %s)", async (persisted) => {
    const seen = await checkpointOf(notary);
    await fillTo(notary, seen.size + 300);
    await notary.fail("write", { match: "log_tiles", persisted });
    expect((await notary.get("/v1/log/checkpoint")).json).toMatchObject({ status: 503, code: "storage_unavailable" });
    expect(await notary.sql("select size from log_head")).toEqual([{ size: seen.size + (persisted ? 300 : 0) }]);
    await fillTo(notary, seen.size + 301);
    expect((await fromSecond()).root).toEqual((await follow(seen)).root);
  });
});
