// Runs a command with the settings in its folder's .env. If there is no ISSUER, it starts a local
// provider and passes its settings instead. So an example's own code is just what production runs.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { startTestProvider } from 'cloakroom-bff/testing';

const { env } = process;
if (existsSync('.env')) process.loadEnvFile();
env.PORT ||= '3000';
env.PUBLIC_URL ||= `http://127.0.0.1:${env.PORT}`;
env.NEXT_TELEMETRY_DISABLED = env.DO_NOT_TRACK = env.DENO_NO_UPDATE_CHECK = '1';
env.WRANGLER_SEND_METRICS = env.CLOUDFLARE_CF_FETCH_ENABLED = 'false';

if (!env.ISSUER) {
  const { issuer, clientId, clientSecret } = (await startTestProvider()).config;
  Object.assign(env, {
    ISSUER: issuer,
    CLIENT_ID: clientId,
    CLIENT_SECRET: clientSecret,
    API_URL: `${issuer}/api`,
    SESSION_SECRET: randomBytes(32).toString('base64url'),
  });
  // For the database example. Made-up users get a file of their own, apart from real ones.
  env.ADMIN_SUB ||= 'demo-admin';
  env.DATABASE_FILE ||= 'demo.db';
  console.log(`Expire the tokens at ${issuer}`);
}
console.log(`Open ${env.PUBLIC_URL}`);

// The word PORT is replaced, for a command that does not read that variable.
const [command, ...args] = process.argv.slice(2).map((arg) => (arg === 'PORT' ? env.PORT : arg));
// On Windows, a package's command is a batch file.
const child = spawn(command, args, { stdio: 'inherit', shell: process.platform === 'win32' });
child.on('exit', (code) => process.exit(code ?? 1));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => child.kill(signal));
