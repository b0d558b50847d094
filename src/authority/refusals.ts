import { SkillnotaryError } from "../base/errors.js";

export function notFound(message: string): SkillnotaryError {
  return new SkillnotaryError("not_found", message, { status: 404 });
}

export function forbidden(message: string): SkillnotaryError {
  return new SkillnotaryError("forbidden", message, { status: 403 });
}

export function unauthenticated(message: string): SkillnotaryError {
  return new SkillnotaryError("unauthenticated", message, { status: 401 });
}

export function conflict(code: string, message: string): SkillnotaryError {
  return new SkillnotaryError(code, message, { status: 409 });
}

/** A fault on the authority's side. */
export function unavailable(code: string, message: string, cause?: unknown): SkillnotaryError {
  return new SkillnotaryError(code, message, { status: 503, retryAfter: 1, cause });
}

export function suspended(handle: string): SkillnotaryError {
  return new SkillnotaryError("suspended", `${handle} is suspended. Ask the authority's operator.`, { status: 403 });
}
