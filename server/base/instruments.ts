import type { Counter, Histogram } from '@opentelemetry/api';
import { onDemand } from './on-demand.js';

/** The global under which every copy of OpenTelemetry's API finds the registered SDK. */
const REGISTERED = Symbol.for('opentelemetry.js.api.1');
const SECONDS_BUCKETS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30];

export interface Instruments {
  events: Counter;
  durations: Histogram;
}

/** Nothing is made, or loaded, unless the host has registered an OpenTelemetry SDK for metrics. */
export function createInstruments(): Instruments | undefined {
  if (!(globalThis as { [REGISTERED]?: { metrics?: unknown } })[REGISTERED]?.metrics) return;
  const meter = onDemand.openTelemetry().metrics.getMeter('cloakroom-bff');
  return {
    events: meter.createCounter('cloakroom.events'),
    durations: meter.createHistogram('cloakroom.duration', {
      unit: 's',
      advice: { explicitBucketBoundaries: SECONDS_BUCKETS },
    }),
  };
}
