/** A stack of handlers around some call. The newest runs first. */
export function createInterceptors() {
  const stack = new Set();
  return {
    /** Returns a function that removes the handler. */
    add(matches, handler, { times = Infinity } = {}) {
      const entry = { matches, handler, times };
      stack.add(entry);
      return () => void stack.delete(entry);
    },
    /** Each handler gets `(subject, next)`. It may give `next` another subject. */
    run(call, subject, innermost) {
      const entries = [...stack].filter(({ matches }) => matches(call));
      const proceed = async (current, remaining) => {
        const index = remaining.findLastIndex(({ times }) => times > 0);
        if (index < 0) return innermost(current);
        remaining[index].times -= 1;
        return remaining[index].handler(current, (changed = current) => proceed(changed, remaining.slice(0, index)));
      };
      return proceed(subject, entries);
    },
  };
}
