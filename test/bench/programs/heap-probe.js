// Loaded ahead of the command: on SIGUSR2, prints the live heap.
process.on('SIGUSR2', () => {
  globalThis.gc();
  console.log(`heap ${process.memoryUsage().heapUsed}`);
});
