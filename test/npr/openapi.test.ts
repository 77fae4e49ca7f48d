import { expect, test } from 'vitest';
import { Descriptions, type Exchange } from './openapi.js';

const coat = { 'application/json': { schema: { $ref: '#/components/schemas/Coat' } } };
const descriptions = new Descriptions([
  {
    servers: [{ url: 'https://api.example' }],
    components: {
      schemas: { Coat: { required: ['size'], properties: { size: { type: 'integer' } } } },
    },
    paths: {
      '/hooks/{hook}': {
        put: {
          operationId: 'hang',
          parameters: [
            { in: 'path', name: 'hook', required: true, schema: { type: 'integer' } },
            { in: 'header', name: 'Authorization', required: true, schema: { type: 'string' } },
          ],
          requestBody: { required: true, content: coat },
          responses: { 200: { content: coat } },
        },
      },
    },
  },
]);

const message = {
  headers: { 'content-type': 'application/json', authorization: 'Bearer x' },
  body: '{"size":1}',
};
const good: Exchange = {
  server: 'https://api.example',
  request: { ...message, method: 'PUT', url: '/hooks/7' },
  reply: { ...message, status: 200 },
};

test('the OpenAPI check passes an exchange that is as described', () => {
  expect(descriptions.check(good)).toEqual({ operationId: 'hang', problems: [] });
});

test.each([
  [{ server: 'https://other.example' }, 'is not described'],
  [{ request: { ...good.request, method: 'POST' } }, 'is not described'],
  [{ request: { ...good.request, url: '/hooks/top' } }, 'path/hook must be integer'],
  [{ request: { ...good.request, url: '/hooks/7?tip=1' } }, 'additional properties tip'],
  [
    { request: { ...good.request, headers: { 'content-type': 'application/json' } } },
    'authorization',
  ],
  [{ request: { ...good.request, body: '{"size":"1"}' } }, 'request/size must be integer'],
  [{ reply: { ...good.reply, status: 201 } }, 'status 201'],
  [{ reply: { ...good.reply, headers: { 'content-type': 'text/html' } } }, 'reply type text/html'],
  [{ reply: { ...good.reply, body: '{}' } }, "required property 'size'"],
])('the OpenAPI check finds fault %#', (change, problem) => {
  expect(descriptions.check({ ...good, ...change }).problems).toEqual([
    expect.stringContaining(problem),
  ]);
});
