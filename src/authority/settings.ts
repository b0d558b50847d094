import { SkillnotaryError } from "../base/errors.js";
import { quote } from "../base/text.js";
import { DAY, MINUTE, parseDuration, SECOND } from "../base/values.js";
import type { Settings } from "./authority.js";

/** How a setting is written in an environment variable or a Worker's var. */
interface Form<Value> {
  read(text: string, name: string): Value;
  write(value: Value): string;
}

function invalid(name: string, text: string, wanted: string): SkillnotaryError {
  return new SkillnotaryError("invalid_setting", `${name} must be ${wanted}, not ${quote(text)}.`);
}

function whole(least: number, most: number): Form<number> {
  return {
    read(text, name) {
      if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
      throw invalid(name, text, `a whole number from ${least} to ${most}`);
    },
    write: String,
  };
}

function duration(least: number, most: number, range: string): Form<number> {
  return {
    read(text, name) {
      const value = parseDuration(text, name);
      if (value >= least && value <= most) return value;
      throw invalid(name, text, `from ${range}`);
    },
    write: (value) => (value % DAY === 0 ? `${value / DAY}d` : `${value / SECOND}s`),
  };
}

const FORMS: { readonly [Key in keyof Settings]-?: Form<Settings[Key]> } = {
  certificateLifetime: duration(MINUTE, 825 * DAY, "1m to 825d"),
  // A larger CRL would not fit in one of D1's rows.
  partitionSize: whole(1, 20_000),
  blockListPart: whole(1, 20_000),
};

const forms = Object.entries(FORMS) as [keyof Settings, Form<unknown>][];

/** `partitionSize` is SKILLNOTARY_PARTITION_SIZE. */
function variableOf(key: string): string {
  return `SKILLNOTARY_${key.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

/** The settings that these variables give. One that is empty is not set. */
export function settingsFrom(variables: Readonly<Record<string, unknown>>): Partial<Settings> {
  const given = forms.flatMap(([key, form]) => {
    // A var in wrangler.toml may be a number or a table.
    const value = variables[variableOf(key)] ?? "";
    const text = typeof value === "string" ? value.trim() : JSON.stringify(value);
    return text === "" ? [] : [[key, form.read(text, variableOf(key))]];
  });
  return Object.fromEntries(given);
}

/** The inverse of `settingsFrom`. */
export function variablesOf(settings: Partial<Settings>): Record<string, string> {
  const given = forms.filter(([key]) => settings[key] !== undefined);
  return Object.fromEntries(given.map(([key, form]) => [variableOf(key), form.write(settings[key])]));
}
