import { startExample } from './app.js';

const DEFAULT_PORT = 3000;
const { PORT } = process.env;

const { url } = await startExample(PORT ? Number(PORT) : DEFAULT_PORT).catch(
  (error: NodeJS.ErrnoException) => {
    if (!PORT && error.code === 'EADDRINUSE') return startExample(0);
    console.error(`Cannot listen on that port. Set PORT to another. (${error.message})`);
    process.exit(1);
  },
);

console.log(`
NPR One on a TV: ${url}

NPR is a stand-in that runs in this process, and its content is made up. Ctrl+C stops everything.
`);
