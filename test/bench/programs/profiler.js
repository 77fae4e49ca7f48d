// Loaded ahead of the command: one SIGUSR2 starts V8's profiler, and the next saves its profile.
import { writeFileSync } from 'node:fs';
import { Session } from 'node:inspector/promises';

const session = new Session();
session.connect();

process.once('SIGUSR2', async () => {
  process.once('SIGUSR2', async () => {
    const { profile } = await session.post('Profiler.stop');
    writeFileSync(new URL(import.meta.url).searchParams.get('to'), JSON.stringify(profile));
    console.log('saved');
  });
  await session.post('Profiler.enable');
  await session.post('Profiler.start');
  console.log('started');
});
