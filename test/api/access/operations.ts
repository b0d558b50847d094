export const TABLE = { "GET /metrics": { allow: ["operator"] } };
