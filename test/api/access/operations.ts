export const TABLE = { "GET /metrics": { allow: ["operator"] }, "POST /v1/restore/finish": { allow: ["operator"] } };
