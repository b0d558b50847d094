import type { Fetch } from "../base/fetch.js";

export interface OwnFetch {
  readonly fetch: Fetch;
  /** Whether the verifier wanted to send the skill's token, and was not let. */
  withheld: boolean;
}

/**
 * Asks the authority under the host name that the page was opened by, and asks nobody else. A token is the content of
 * one of the skill's files, so it is sent only once the person has said so.
 */
export function ownFetch(issuer: string, maySendToken: boolean): OwnFetch {
  const own: OwnFetch = {
    withheld: false,
    async fetch(url, init) {
      if (!url.startsWith(`${issuer}/`)) throw new Error("this page asks only its own authority");
      if (new Headers(init.headers).has("authorization") && !maySendToken) {
        own.withheld = true;
        throw new Error("this page does not send the skill's token unasked");
      }
      const { pathname, search } = new URL(url);
      return fetch(location.origin + pathname + search, init);
    },
  };
  return own;
}
