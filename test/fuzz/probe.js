// Loaded into a fuzzed process, to print each turn of the event loop that took long. It counts the
// lesser of CPU time and real time, so that neither a busy machine nor another thread adds to it.
const now = () => {
  const { user, system } = process.cpuUsage();
  return [(user + system) / 1000, performance.now()];
};

let before = now();
setInterval(() => {
  const after = now();
  const spent = Math.min(after[0] - before[0], after[1] - before[1]);
  if (spent > 50) console.log(`stalled for ${Math.round(spent)} ms`);
  before = after;
}, 5).unref();

// So that a fuzzer that is interrupted leaves no process behind.
process.stdin.on('end', () => process.exit()).resume();
