// Each is one statement with no state in the connection, so it works through any pooler. Expiry goes by
// the database's clock. A value's row has an empty `member`, and a set has a row for each member.

const LIVE = 'expires_at > now()';
const after = (ttl: string): string => `now() + ${ttl}::float8 * interval '1 millisecond'`;
const upsert = (member: string, value: string, ttl: string): string => `
  INSERT INTO cloakroom AS stored (key, member, value, expires_at)
  VALUES ($1, ${member}, ${value}, ${after(ttl)})
  ON CONFLICT (key, member) DO UPDATE SET`;
const HOLDS_EXPECTED = `key = $1 AND member = '' AND value = $2 AND ${LIVE}`;
/** A replica would answer, but may not know of a logout yet. It adds a row with no key. */
const UNLESS_REPLICA = 'UNION ALL SELECT NULL, NULL WHERE pg_is_in_recovery()';

export const SWEEP_BATCH = 1000;

/** docs/stores.md gives operators the same. */
export const TABLE = `
CREATE TABLE IF NOT EXISTS cloakroom (
  key text COLLATE "C",
  member text COLLATE "C",
  value text NOT NULL,
  expires_at timestamptz NOT NULL,
  PRIMARY KEY (key, member)
);
CREATE INDEX IF NOT EXISTS cloakroom_expires_at ON cloakroom (expires_at);
`;

export const SQL = {
  create: `DO $$ BEGIN ${TABLE} END $$`,
  get: `SELECT key, value FROM cloakroom WHERE key = ANY($1::text[]) AND member = '' AND ${LIVE} ${UNLESS_REPLICA}`,
  list: `SELECT key, member AS value FROM cloakroom WHERE key = $1 AND ${LIVE} ${UNLESS_REPLICA}`,
  insert: `${upsert(`''`, '$2', '$3')} value = $2, expires_at = excluded.expires_at
    WHERE NOT stored.${LIVE} RETURNING key`,
  update: `UPDATE cloakroom SET value = $3, expires_at = ${after('$4')} WHERE ${HOLDS_EXPECTED} RETURNING key`,
  delete: `DELETE FROM cloakroom WHERE ${HOLDS_EXPECTED} RETURNING key`,
  add: `${upsert('$2', `''`, '$3')} expires_at = excluded.expires_at`,
  remove: 'DELETE FROM cloakroom WHERE key = $1 AND member = $2',
  count: `${upsert(`''`, `'1'`, '$2')}
      value = CASE WHEN stored.${LIVE} THEN (stored.value::bigint + 1)::text ELSE '1' END,
      expires_at = CASE WHEN stored.${LIVE} THEN stored.expires_at ELSE excluded.expires_at END
    RETURNING value, ceil(extract(epoch FROM expires_at - now()) * 1000)::text AS ttl`,
  sweep: `DELETE FROM cloakroom WHERE (key, member) IN (
      SELECT key, member FROM cloakroom WHERE expires_at <= now() LIMIT ${SWEEP_BATCH} FOR UPDATE SKIP LOCKED
    ) RETURNING 1`,
};
