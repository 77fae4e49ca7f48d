/* eslint-disable @typescript-eslint/no-require-imports */

// The part of `require.cjs` that workerd cannot run. Each `try` tells a bundler that its package may
// be missing.
module.exports = {
  pino: () => require('pino'),

  // Required by file, because for the bare name Bun gives its own version, which cannot dispatch.
  undici: () => require('undici/index.js'),

  ioredis() {
    try {
      return require('ioredis');
    } catch {
      return undefined;
    }
  },

  pg() {
    try {
      return require('pg');
    } catch {
      return undefined;
    }
  },
};
