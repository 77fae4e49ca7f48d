import { startDemo } from './demo.js';

const DEFAULT_PORT = 3000;
const isTaken = (error: unknown): boolean => (error as { code?: string }).code === 'EADDRINUSE';

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

const { PORT } = process.env;
if (PORT && !(/^\d+$/.test(PORT) && Number(PORT) < 65_536)) {
  fail('PORT must be a number from 0 to 65535.');
}

const demo = await startDemo(PORT ? Number(PORT) : DEFAULT_PORT).catch((error: unknown) => {
  if (!isTaken(error)) throw error;
  return PORT ? fail(`Port ${PORT} is in use. Set PORT to another, or unset it.`) : startDemo(0);
});

console.log(`
Cloakroom demo: ${demo.url}
TV sign-in:     ${demo.url}/tv/
Paired TV:      ${demo.url}/paired/

The provider and the API run in this process too. Ctrl+C stops everything.
`);
