export { createNprClient } from './client.js';
export type {
  Affiliation,
  Aggregation,
  Category,
  Channel,
  Link,
  Listener,
  NprDocument,
  Organization,
  Rating,
  Recommendation,
  Recommendations,
  Station,
} from './documents.js';
export { NprError } from './errors.js';
export type { NprClient, NprClientOptions } from './types.js';
