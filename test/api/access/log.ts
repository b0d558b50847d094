const anyone = { allow: "anyone" };

export const TABLE = {
  "GET /v1/log/checkpoint": anyone,
  "GET /v1/log/tile/:tile{.+}": {
    ...anyone,
    async request({ notary }) {
      await notary.get("/v1/log/checkpoint");
      return { path: "/v1/log/tile/entries/000.p/1" };
    },
  },
  "GET /v1/log/proof/:type/:id": {
    ...anyone,
    request: async ({ notary, publisher }) => ({
      path: `/v1/log/proof/token/${(await notary.spaToken(publisher)).jti}`,
    }),
  },
  "GET /v1/log/records": { allow: ["operator"], request: () => ({ path: "/v1/log/records?kind=token" }) },
};
