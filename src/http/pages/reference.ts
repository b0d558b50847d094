import { html } from "hono/html";
import type { Authority } from "../../authority/authority.js";
import type { Content as Bodies, JsonSchema, OpenApi, Operation } from "../openapi.js";
import type { Page } from "./layout.js";
import { type Content, code, type Html, pathTo, table } from "./parts.js";

type Schema = JsonSchema | boolean | undefined;

function single(items: JsonSchema["items"]): Schema {
  return Array.isArray(items) ? undefined : items;
}

function typeOf(schema: Schema): string {
  if (typeof schema !== "object") return "any";
  const choices = schema.anyOf ?? schema.oneOf;
  if (choices) return [...new Set(choices.map(typeOf))].join(" or ");
  const values = schema.const === undefined ? schema.enum : [schema.const];
  if (values) return values.map((value) => JSON.stringify(value)).join(" or ");
  return schema.type === "array"
    ? `array of ${typeOf(single(schema.items))}`
    : [schema.type ?? "any"].flat().join(" or ");
}

/** One row for each field, however deep: `items[].publisher.handle`. */
function fieldsOf(schema: Schema, path = ""): Content[][] {
  if (typeof schema !== "object") return [];
  return [
    ...(schema.anyOf ?? schema.oneOf ?? []).flatMap((choice) => fieldsOf(choice, path)),
    ...fieldsOf(single(schema.items), `${path}[]`),
    ...Object.entries(schema.properties ?? {}).flatMap(([name, field]) => {
      const full = path ? `${path}.${name}` : name;
      return [[code(full), typeOf(field), schema.required?.includes(name) ? "Yes" : "No"], ...fieldsOf(field, full)];
    }),
  ];
}

function fieldTable(schema: Schema): Content {
  const rows = fieldsOf(schema);
  return rows.length > 0 && table(["Field", "Type", "Required"], rows);
}

function bodies(title: string, content: Bodies): Content {
  return Object.entries(content).map(
    ([type, { schema }]) => html`<h3>${title} ${code(type)}</h3>${fieldTable(schema)}`,
  );
}

function operationBlock(method: string, path: string, operation: Operation): Html {
  const { operationId, summary, description, security, parameters, requestBody, responses } = operation;
  const roles = security.flatMap(({ bearer }) => bearer);
  const rows = parameters.map((one) => [code(one.name), one.in, typeOf(one.schema), one.required ? "Yes" : "No"]);
  const answers = Object.entries(responses).filter(([status]) => status !== "default");
  return html`<details id="${operationId}">
<summary><b>${method.toUpperCase()}</b>${code(path)}<span>${summary}</span></summary>
<p>${roles.length > 0 ? `Needs a token of the role ${roles.join(" or ")}.` : "Needs no account."} ${description}</p>
${rows.length > 0 && table(["Parameter", "In", "Type", "Required"], rows)}
${requestBody && bodies("Request", requestBody.content)}
${answers.map(([status, { content }]) => bodies(`Answer ${status}`, content))}
</details>`;
}

export function referencePage(authority: Authority, { info, paths, components }: OpenApi): Page {
  const groups = new Map<string, Html[]>();
  for (const [path, methods] of Object.entries(paths)) {
    for (const [method, operation] of Object.entries(methods)) {
      const [tag = "Other"] = operation.tags;
      groups.set(tag, [...(groups.get(tag) ?? []), operationBlock(method, path, operation)]);
    }
  }
  const anchor = (tag: string): string => tag.toLowerCase().replace(/\W+/g, "-");
  const content = html`<h1>API reference</h1>
<p class="lead">Paths are under ${code(authority.issuer)}. Send an access token as ${code("Authorization: Bearer")}.
This page is made from the <a href="${pathTo(authority, "/openapi.json")}">OpenAPI document</a> of version ${info.version}.</p>
<nav class="contents" aria-label="Contents">${[...groups.keys(), "Errors"].map((tag) => html`<a href="#${anchor(tag)}">${tag}</a>`)}</nav>
${[...groups].map(([tag, blocks]) => html`<section id="${anchor(tag)}"><h2>${tag}</h2><div class="operations">${blocks}</div></section>`)}
<section id="errors"><h2>Errors</h2>
<p class="note">An error is an RFC 9457 problem document. Decide on its ${code("code")}, which is stable.</p>
${fieldTable(components.schemas.Problem)}</section>`;
  return { title: "API reference", at: "/reference", content };
}
