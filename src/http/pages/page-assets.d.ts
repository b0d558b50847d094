/** What `scripts/build-page-assets.mjs` makes of `src/browser/`. Import it as `#page-assets`. */
export declare const ASSETS: Readonly<Record<"verify.js" | "site.css" | "icon.svg", string>>;
