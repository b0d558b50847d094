import { Reply, type ReplyHeaders } from "../reply.js";

export const SVG = "image/svg+xml";

function locked(...allowed: readonly string[]): ReplyHeaders {
  return {
    "content-security-policy": ["default-src 'none'", "base-uri 'none'", "frame-ancestors 'none'", ...allowed].join(
      "; ",
    ),
    "referrer-policy": "no-referrer",
    "x-frame-options": "DENY",
  };
}

const SCRIPTED = ["script-src 'self'", "connect-src 'self'", "require-trusted-types-for 'script'"];

export function pageHeaders(scripted: boolean): ReplyHeaders {
  return {
    "content-type": "text/html; charset=utf-8",
    "cross-origin-opener-policy": "same-origin",
    ...locked("style-src 'self'", "img-src 'self'", "form-action 'self'", ...(scripted ? SCRIPTED : [])),
  };
}

/** An SVG that is opened on its own is a document, and could run script. */
export function withoutActiveContent({ body, headers, status }: Reply): Reply {
  return new Reply(body, { ...headers, ...locked("form-action 'none'") }, status);
}
