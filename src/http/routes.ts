import { openApiRoute } from "./openapi.js";
import type { Route } from "./route.js";
import { ACCOUNT_ROUTES } from "./routes/accounts.js";
import { CERTIFICATE_ROUTES } from "./routes/certificates.js";
import { DOCUMENT_ROUTES } from "./routes/documents.js";
import { HEALTH_ROUTES } from "./routes/health.js";
import { IDENTITY_ROUTES } from "./routes/identity.js";
import { KEY_ROUTES } from "./routes/keys.js";
import { LOG_ROUTES } from "./routes/log.js";
import { OPERATION_ROUTES } from "./routes/operations.js";
import { pageRoutes } from "./routes/pages.js";
import { PROTOCOL_ROUTES } from "./routes/protocols.js";
import { REGISTRY_ROUTES } from "./routes/registry.js";
import { TOKEN_ROUTES } from "./routes/tokens.js";
import { VERIFY_ROUTES } from "./routes/verify.js";

export const ROUTES: readonly Route[] = [
  ...DOCUMENT_ROUTES,
  ...CERTIFICATE_ROUTES,
  ...TOKEN_ROUTES,
  ...PROTOCOL_ROUTES,
  ...VERIFY_ROUTES,
  ...REGISTRY_ROUTES,
  ...LOG_ROUTES,
  ...ACCOUNT_ROUTES,
  ...IDENTITY_ROUTES,
  ...KEY_ROUTES,
  ...OPERATION_ROUTES,
  ...HEALTH_ROUTES,
  ...pageRoutes(() => ROUTES),
  openApiRoute(() => ROUTES),
];
