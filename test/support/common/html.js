// Just enough reading of HTML to submit forms and follow pages that move on by themselves.

const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"' };

function decode(text) {
  return text.replace(/&(?:#(\w+)|(amp|lt|gt|quot));/g, (_, code, name) =>
    code ? String.fromCodePoint(Number(`0${code}`)) : ENTITIES[name],
  );
}

function tags(html, name) {
  return [...html.matchAll(new RegExp(`<${name}\\b([^>]*)>`, "gi"))].map(([, attributes]) =>
    Object.fromEntries([...attributes.matchAll(/([\w-]+)="([^"]*)"/g)].map(([, key, value]) => [key, decode(value)])),
  );
}

/** The navigation that submitting the page's first form makes. */
export function formSubmission(html, pageUrl, fields = {}) {
  const [form] = tags(html, "form");
  if (!form) throw new Error(`There is no form at ${pageUrl}:\n${html}`);
  const inputs = tags(html, "input").filter(({ name }) => name);
  const values = { ...Object.fromEntries(inputs.map(({ name, value = "" }) => [name, value])), ...fields };
  const url = new URL(form.action ?? "", pageUrl);
  if (form.method?.toUpperCase() === "POST") return { url: url.href, method: "POST", form: values, from: pageUrl };
  url.search = new URLSearchParams(values);
  return { url: url.href, from: pageUrl };
}

/** The navigation a page makes unasked, by a meta refresh or a script that submits its form, if any. */
export function automaticNavigation(html, pageUrl) {
  const refresh = tags(html, "meta").find((meta) => meta["http-equiv"]?.toLowerCase() === "refresh");
  const target = refresh?.content.match(/url=(.*)/i)?.[1];
  if (target) return { url: new URL(target, pageUrl).href, from: pageUrl };
  if (/<script\b[^>]*>[^<]*\.submit\b/i.test(html)) return formSubmission(html, pageUrl);
}
