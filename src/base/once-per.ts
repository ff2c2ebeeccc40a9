/** Keeps one value for each object, such as a route, for as long as that object lives. */
export function oncePer<Key extends object, Rest extends unknown[], Value>(
  create: (key: Key, ...rest: Rest) => Value,
): (key: Key, ...rest: Rest) => Value {
  const values = new WeakMap<Key, Value>();
  return (key, ...rest) => {
    const value = values.get(key) ?? create(key, ...rest);
    values.set(key, value);
    return value;
  };
}
