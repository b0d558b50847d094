import { packTar } from "modern-tar";

const skill = () => packTar([{ header: { name: "SKILL.md", size: 2 }, body: "x\n" }]);

export const TABLE = { "POST /v1/verify": { allow: "anyone", request: async () => ({ body: await skill() }) } };
