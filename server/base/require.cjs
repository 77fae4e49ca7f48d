/* eslint-disable @typescript-eslint/no-require-imports */

// CommonJS, because only `require` is at once lazy, synchronous and followed by bundlers. The types
// are in `on-demand.ts`, since Vite does not strip them from a file of this kind.

// In an ES module bundle, esbuild leaves each `require` of a Node built-in (Koa has some) to a
// global `require` that does not exist. Only then does this call fail, so we define the global.
try {
  require('node:path');
} catch {
  const { createRequire } = process.getBuiltinModule('node:module');
  const { resolve } = process.getBuiltinModule('node:path');
  globalThis.require = createRequire(resolve(process.argv[1] ?? 'index.js'));
}

module.exports = {
  pino: () => require('pino'),
  nacl: () => require('tweetnacl'),
  openTelemetry: () => require('@opentelemetry/api'),
  proxyAddr: () => require('proxy-addr'),
  rawBody: () => require('raw-body'),

  // Required by file, because for the bare name Bun gives its own version, which cannot dispatch.
  undici: () => require('undici/index.js'),

  // The package's index would bring in a limiter for every database.
  rateLimiters: () => ({
    RateLimiterMemory: require('rate-limiter-flexible/lib/RateLimiterMemory.js'),
    RateLimiterRedis: require('rate-limiter-flexible/lib/RateLimiterRedis.js'),
    RateLimiterRes: require('rate-limiter-flexible/lib/RateLimiterRes.js'),
  }),

  scripts: () => require('#scripts.json'),

  ioredis() {
    // The `try` is what tells a bundler that the package may be missing.
    try {
      return require('ioredis');
    } catch {
      return undefined;
    }
  },
};
