// Holds what the client and the preset send, and what the stand-in answers, to NPR's own OpenAPI
// descriptions. Those are not ours to ship, so their folder is an argument.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Descriptions } from './openapi.js';
import { tour } from './tour.js';

/** Where the descriptions are behind NPR's other documents. Each must still occur. */
const KNOWN_GAPS = [
  // A page for people, named only in the security scheme.
  /\/v2\/authorize is not described$/,
  // Only in NPR's older reference.
  /\/localactivation\/v2\/donate_email is not described$/,
  // The stand-in's own addition to its links, whose queries are opaque to a client.
  /^postRating: query must NOT have additional properties flow$/,
];

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

const folder = process.argv[2] ?? process.env.NPR_OPENAPI;
if (!folder || !statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
  fail("Name the folder of NPR's OpenAPI files: npm run check:openapi -- FOLDER (or NPR_OPENAPI).");
}
const documents = readdirSync(folder)
  .filter((file) => file.endsWith('.json'))
  .map((file) => JSON.parse(readFileSync(join(folder, file), 'utf8')));

for (const { paths, components } of documents) {
  // The token form lacks a grant that the identity API speaks of, and the token of `third_party`.
  const form = paths['/v2/token']?.post.requestBody.content['application/x-www-form-urlencoded'];
  form?.schema.properties.grant_type.enum.push('temporary_user');
  if (form) form.schema.properties.token = { type: 'string' };
  // The schema of a search result is a placeholder for either of its two members.
  const result = components.schemas.SearchItemDocument?.properties;
  if (result)
    components.schemas.SearchItemDocument = {
      oneOf: [result.ifTypeAudio, result.ifTypeAggregation],
    };
}

const descriptions = new Descriptions(documents);
const results = (await tour()).map((exchange) => descriptions.check(exchange));
const found = [...new Set(results.flatMap(({ problems }) => problems))];
const called = new Set(results.map(({ operationId }) => operationId));

const problems = [
  ...found.filter((problem) => !KNOWN_GAPS.some((gap) => gap.test(problem))),
  ...KNOWN_GAPS.filter((gap) => !found.some((problem) => gap.test(problem))).map(
    (gap) => `${gap} is listed as a gap, but did not occur`,
  ),
  ...descriptions.operationIds
    .filter((id) => !called.has(id))
    .map((id) => `${id} was never called`),
];
if (problems.length > 0) fail(problems.join('\n'));
const checked = results.filter(({ operationId }) => operationId).length;
console.log(
  `${checked} exchanges, over all ${descriptions.operationIds.length} operations, are as described.`,
);
