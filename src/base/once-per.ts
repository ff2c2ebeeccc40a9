/** Keeps one value for each object, such as a route, for as long as that object lives. */
export function oncePer<Key extends object, Rest extends unknown[], Value>(
  create: (key: Key, ...rest: Rest) => Value,
): (key: Key, ...rest: Rest) => Value {
  const values = new WeakMap<Key, Value>();
  return (key, ...rest) => {
    if (!values.has(key)) values.set(key, create(key, ...rest));
    return values.get(key) as Value;
  };
}
