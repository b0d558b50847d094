// A stand-in for a real scanner. It knows one pattern, and proves nothing about a skill's safety.
import { text } from "node:stream/consumers";

const pipesDownload = /\b(?:curl|wget)\b[^\n|]{0,500}\|\s*(?:ba)?sh\b/.test(await text(process.stdin));
console.log(
  JSON.stringify(
    pipesDownload ? { score: 10, finding: "Pipes a download into a shell" } : { score: 100, finding: null },
  ),
);
