export const TABLE = {
  "GET /v1/keys": { allow: "anyone" },
};
