export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Never throws, because a JSON syntax error quotes its input. */
export function parseObject(text: string): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(text);
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function asText(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? value : undefined;
}

export function asNumber(value: unknown): number | undefined {
  return typeof value === "number" ? value : undefined;
}

/** A space-separated string or a list of strings, as providers write scopes. */
export function asWords(value: unknown): string[] {
  const items: unknown[] = typeof value === "string" ? value.split(" ") : Array.isArray(value) ? value : [];
  return items.flatMap((item) => asText(item) ?? []);
}
