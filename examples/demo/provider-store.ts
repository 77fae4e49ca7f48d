import type { Adapter, AdapterPayload } from 'oidc-provider';

/** Keeps one kind of the provider's records for as long as the demo runs. */
export function memoryAdapter(): Adapter {
  const records = new Map<string, AdapterPayload>();
  const findBy = (field: 'uid' | 'userCode') => async (value: string) =>
    [...records.values()].find((record) => record[field] === value);

  return {
    upsert: async (id, record) => void records.set(id, record),
    find: async (id) => records.get(id),
    findByUid: findBy('uid'),
    findByUserCode: findBy('userCode'),
    destroy: async (id) => void records.delete(id),
    async consume(id) {
      const record = records.get(id);
      if (record) record.consumed = Math.floor(Date.now() / 1000);
    },
    async revokeByGrantId(grantId) {
      for (const [id, record] of records) if (record.grantId === grantId) records.delete(id);
    },
  };
}
