/** Storage for oidc-provider, in memory. Unlike the built-in one, it never evicts a live token. */
export function createStore() {
  const models = new Map();
  return (model) => {
    if (!models.has(model)) models.set(model, new Map());
    const records = models.get(model);
    return {
      upsert: async (id, record) => void records.set(id, record),
      find: async (id) => records.get(id),
      findByUid: async (uid) => records.values().find((record) => record.uid === uid),
      destroy: async (id) => void records.delete(id),
      async consume(id) {
        if (records.has(id)) records.get(id).consumed = Math.floor(Date.now() / 1000);
      },
      async revokeByGrantId(grantId) {
        for (const [id, record] of records) if (record.grantId === grantId) records.delete(id);
      },
    };
  };
}
